# Builds the library and the C programs that use it. Everything goes under target/, except
# that Perl's compiled module goes in perl5/lib/auto/, where perl looks for it.
#
#   make            the library, the compiled part of the Perl binding, the precompiled Raku
#                   modules and the C examples, as far as what each needs is installed
#   make programs   the library, Perl's compiled module and every C example, test and benchmark
#   make asan       the C tests, with AddressSanitizer and UndefinedBehaviorSanitizer
#   make fuzz-perl  fuzzes Perl's decoder for FUZZ_SECONDS, after `scripts/install-deps fuzz`
#   make test       scripts/test
#   make lint       scripts/lint

CARGO ?= cargo
CFLAGS ?= -O2 -g
PERL ?= perl
FUZZ_SECONDS ?= 30

LIBRARY := target/release/libpool.so
ARCHIVE := target/release/libpool.a
COMPILE = $(CC) -std=gnu11 -D_GNU_SOURCE -Wall -Wextra -Werror -pthread -Iinclude $(CFLAGS) $(LDFLAGS)
LINK_POOL = -Ltarget/release -lpool -Wl,-rpath,'$$ORIGIN/../release'

PERL_XS := perl5/lib/auto/Pool/XS/XS.so
PERL_FLAGS = $(shell $(PERL) -MConfig -e 'print "$$Config{ccflags} -isystem $$Config{archlibexp}/CORE"')

EXAMPLES := $(patsubst %.c,target/%,$(wildcard examples/*.c))
BENCHMARKS := $(patsubst %.c,target/%,$(wildcard bench/*.c))
TESTS := $(patsubst tests/c/%.c,target/tests/%,$(wildcard tests/c/*.c))
# scale measures memory, which a sanitizer inflates, and static checks only how a program links.
SANITIZED := $(filter-out %/scale %/static,$(TESTS:target/tests/%=target/asan/%))

installed = $(shell pkg-config --exists $(1) 2>/dev/null && echo yes)

.PHONY: fuzz-perl all programs asan raku test lint clean FORCE

all: $(LIBRARY)
all: $(if $(call installed,libmd),target/examples/checksum)
all: $(if $(call installed,libcbor),target/examples/values target/tests/worker)
all: $(if $(shell $(PERL) -MConfig -e 'print -f "$$Config{archlibexp}/CORE/perl.h"' 2>/dev/null),$(PERL_XS))
all: $(if $(shell command -v raku),raku)

programs: $(LIBRARY) $(PERL_XS) $(EXAMPLES) $(TESTS) $(BENCHMARKS)

asan: $(SANITIZED)

# Rakudo would do this at first use, which takes a while and fails under RAKUDO_OPT=-MPool::Loader or -MPool::Compat.
raku: $(LIBRARY)
	RAKUDO_OPT= raku -Iraku/lib -e 'use Pool::Loader; use Pool; use Pool::Template; use Pool::Perl5'
	RAKUDO_OPT= raku -Iraku/lib -MPool::Compat -e 'use Inline::Perl5'

# The rename keeps a perl that starts meanwhile from loading half a file.
$(PERL_XS): $(wildcard perl5/xs/*.[ch]) include/pool.h
	@mkdir -p $(@D)
	$(COMPILE) $(PERL_FLAGS) -shared -fPIC -fvisibility=hidden -o $@.$$$$ $(filter %.c,$^) -lm && mv $@.$$$$ $@

target/fuzz/perl_decoder: fuzz/perl_decoder.c $(addprefix perl5/xs/,decode.c encode.c interpreter.c codec.h interpreter.h)
	@mkdir -p $(@D)
	clang -std=gnu11 -Wall -Wextra -Werror -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
	    -Iperl5/xs $(PERL_FLAGS) -o $@ $(filter %.c,$^) $$($(PERL) -MExtUtils::Embed -e ldopts)

# The target counts Perl's scalars itself, as they lie in arenas that LeakSanitizer cannot see into.
fuzz-perl: target/fuzz/perl_decoder
	@mkdir -p fuzz/corpus/perl_decoder fuzz/artifacts/perl_decoder
	ASAN_OPTIONS=detect_leaks=0 $< -max_total_time=$(FUZZ_SECONDS) -max_len=1024 -timeout=20 \
	    -dict=fuzz/perl_decoder.dict -artifact_prefix=fuzz/artifacts/perl_decoder/ fuzz/corpus/perl_decoder

test lint:
	scripts/$@

clean:
	$(CARGO) clean
	rm -rf perl5/lib/auto

# Only cargo knows whether the library is up to date. It writes the archive and the header too.
$(LIBRARY): FORCE
	$(CARGO) build --release --target-dir target

$(ARCHIVE) include/pool.h: $(LIBRARY) ;

target/examples/checksum: LDLIBS += -lmd
target/examples/values target/tests/worker target/tests/languages: LDLIBS += -lcbor
target/asan/worker target/asan/languages: LDLIBS += -lcbor

$(BENCHMARKS): $(wildcard bench/*.h) tests/c/census.h

$(EXAMPLES) $(BENCHMARKS): target/%: %.c include/pool.h
	@mkdir -p $(@D)
	$(COMPILE) -o $@ $< $(LINK_POOL) $(LDLIBS)

target/tests/%: tests/c/%.c $(wildcard tests/c/*.h) include/pool.h
	@mkdir -p $(@D)
	$(COMPILE) -o $@ $< $(LINK_POOL) $(LDLIBS)

target/asan/%: tests/c/%.c $(wildcard tests/c/*.h) include/pool.h
	@mkdir -p $(@D)
	$(COMPILE) -O0 -fsanitize=address,undefined -fno-sanitize-recover=all -o $@ $< $(LINK_POOL) $(LDLIBS)

target/tests/static: tests/c/static.c $(wildcard tests/c/*.h) $(ARCHIVE)
	@mkdir -p $(@D)
	$(COMPILE) -o $@ $< $(ARCHIVE) -ldl -lm
