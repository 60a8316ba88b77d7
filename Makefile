# Builds the library and the C programs that use it. Everything goes under target/, except
# that Perl's compiled module goes in perl5/lib/auto/, where perl looks for it.
#
#   make            the library, the compiled part of the Perl binding, the precompiled Raku
#                   modules and the C examples, as far as what each needs is installed
#   make library    only what `make install` needs
#   make install    installs for C, under DESTDIR and PREFIX: see docs/install.md
#   make uninstall  removes that again
#   make dist       packs the last commit for cpanm, zef, make and cargo, into target/package/
#   make programs   the library, Perl's compiled module and every C example, test and benchmark
#   make asan       the C tests, with AddressSanitizer and UndefinedBehaviorSanitizer
#   make fuzz-perl  fuzzes Perl's decoder for FUZZ_SECONDS, after `scripts/install-deps fuzz`
#   make generate   writes pool.h and the bindings' tables anew, after a change in src/capi
#   make test       scripts/test
#   make lint       scripts/lint

CARGO ?= cargo
CFLAGS ?= -O2 -g
PERL ?= perl
OBJCOPY ?= objcopy
INSTALL ?= install
FUZZ_SECONDS ?= 30
# The installers turn it off, as a newer compiler's warning should not stop a user.
WERROR ?= -Werror

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
PKGCONFIGDIR ?= $(LIBDIR)/pkgconfig

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
SONAME := libpool.so.$(shell sed -n 's/^.define POOL_ABI_VERSION //p' include/pool.h)

LIBRARY := target/release/libpool.so
SHARED := $(LIBRARY) target/release/$(SONAME)
ARCHIVE := target/static/libpool.a
COMPILE = $(CC) -std=gnu11 -D_GNU_SOURCE -Wall -Wextra $(WERROR) -pthread -Iinclude $(CFLAGS) $(LDFLAGS)
LINK_POOL = -Ltarget/release -lpool -Wl,-rpath,'$$ORIGIN/../release'

PERL_XS := perl5/lib/auto/Pool/XS/XS.so
PERL_FLAGS = $(shell $(PERL) -MConfig -e 'print "$$Config{ccflags} -isystem $$Config{archlibexp}/CORE"')

RAKU_MODULES = $(subst /,::,$(patsubst raku/lib/%.rakumod,%,$(sort $(shell find raku/lib -name '*.rakumod'))))

EXAMPLES := $(patsubst %.c,target/%,$(wildcard examples/*.c))
BENCHMARKS := $(patsubst %.c,target/%,$(wildcard bench/*.c))
TESTS := $(patsubst tests/c/%.c,target/tests/%,$(wildcard tests/c/*.c))
# scale measures memory, which a sanitizer inflates, and static checks only how a program links.
# journal_faults forks beside running threads, which can leave the sanitizer's allocator locked.
SANITIZED := $(filter-out %/scale %/static %/journal_faults,$(TESTS:target/tests/%=target/asan/%))

installed = $(shell pkg-config --exists $(1) 2>/dev/null && echo yes)
under_prefix = $(patsubst $(PREFIX)/%,$${prefix}/%,$(1))

.PHONY: all library install uninstall dist programs asan raku fuzz-perl generate test lint clean

all: library
all: $(if $(call installed,libmd),target/examples/checksum)
all: $(if $(call installed,libcbor),target/examples/values target/tests/worker)
all: $(if $(shell $(PERL) -MConfig -e 'print -f "$$Config{archlibexp}/CORE/perl.h"' 2>/dev/null),$(PERL_XS))
all: $(if $(shell command -v raku),raku)

library: $(SHARED) $(ARCHIVE)

install: library
	$(INSTALL) -d '$(DESTDIR)$(LIBDIR)' '$(DESTDIR)$(INCLUDEDIR)' '$(DESTDIR)$(PKGCONFIGDIR)'
	$(INSTALL) -m 755 $(LIBRARY) '$(DESTDIR)$(LIBDIR)/$(SONAME).$(VERSION)'
	ln -sf $(SONAME).$(VERSION) '$(DESTDIR)$(LIBDIR)/$(SONAME)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libpool.so'
	$(INSTALL) -m 644 $(ARCHIVE) '$(DESTDIR)$(LIBDIR)'
	$(INSTALL) -m 644 include/pool.h '$(DESTDIR)$(INCLUDEDIR)'
	{ printf '%s\n' 'prefix=$(PREFIX)' 'libdir=$(call under_prefix,$(LIBDIR))' \
	    'includedir=$(call under_prefix,$(INCLUDEDIR))' 'version=$(VERSION)' '' && \
	    cat packaging/pool.pc.in; } > '$(DESTDIR)$(PKGCONFIGDIR)/pool.pc'
	chmod 644 '$(DESTDIR)$(PKGCONFIGDIR)/pool.pc'

uninstall:
	rm -f $(foreach file,$(SONAME).$(VERSION) $(SONAME) libpool.so libpool.a,'$(DESTDIR)$(LIBDIR)/$(file)') \
	    '$(DESTDIR)$(INCLUDEDIR)/pool.h' '$(DESTDIR)$(PKGCONFIGDIR)/pool.pc'

dist:
	CARGO='$(CARGO)' PERL='$(PERL)' scripts/dist $(VERSION)

programs: $(SHARED) $(PERL_XS) $(EXAMPLES) $(TESTS) $(BENCHMARKS)

asan: $(SANITIZED)

# Rakudo would do this at first use, which takes a while, starts threads, and fails under RAKUDO_OPT=-MPool::Loader.
# Pool::Compat comes last, because loading it changes how Rakudo finds the others.
raku: $(LIBRARY)
	@echo 'precompiling raku/lib'
	@RAKUDO_OPT= raku -Iraku/lib -e '$$*REPO.need(CompUnit::DependencySpecification.new(:short-name($$_))) for @*ARGS' \
	    $(filter-out Pool::Compat,$(RAKU_MODULES)) Pool::Compat

# The rename keeps a perl that starts meanwhile from loading half a file.
$(PERL_XS): $(wildcard perl5/xs/*.[ch]) include/pool.h
	@mkdir -p $(@D)
	$(COMPILE) $(PERL_FLAGS) -shared -fPIC -fvisibility=hidden -o $@.$$$$ $(filter %.c,$^) -lm && mv $@.$$$$ $@

target/fuzz/perl_decoder: fuzz/perl_decoder.c $(addprefix perl5/xs/,decode.c encode.c interpreter.c radix.c codec.h interpreter.h iterate.h seen.h)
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
	rm -rf perl5/lib/auto resources blib _build Build MYMETA.json MYMETA.yml

# Cargo runs only if a source is newer, so that `sudo make install` needs none after `make`.
$(LIBRARY): $(shell find src -name '*.rs') $(wildcard generate/*) build.rs Cargo.toml Cargo.lock
	@scripts/check-cargo $(CARGO)
	$(CARGO) build --release --locked --target-dir target
	@touch $@

# A program asks for the library by its soname.
target/release/$(SONAME): | $(LIBRARY)
	ln -sf libpool.so $@

# Cargo's archive exports all of Rust's library too, which could clash with another's copy.
$(ARCHIVE): $(LIBRARY)
	@mkdir -p $(@D)
	$(LD) -r --gc-sections --force-group-allocation -o $(@D)/pool.o \
	    $$(nm -D --defined-only $< | sed 's/.* /--undefined=/') target/release/libpool.a
	$(OBJCOPY) --wildcard --keep-global-symbol='pool_*' -R .llvmbc -R .llvmcmd $(@D)/pool.o
	$(AR) rcs $@ $(@D)/pool.o

generate:
	CARGO='$(CARGO)' scripts/generate

target/examples/checksum: LDLIBS += -lmd
target/examples/values target/tests/worker target/tests/languages: LDLIBS += -lcbor
target/asan/worker target/asan/languages: LDLIBS += -lcbor

target/tests/exceptions target/asan/exceptions: target/tests/throwers.o
target/tests/exceptions target/asan/exceptions: LDLIBS += target/tests/throwers.o -lstdc++

target/tests/throwers.o: tests/c/throwers.cc include/pool.h
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -Wall -Wextra $(WERROR) -Iinclude $(CFLAGS) -c -o $@ $<

$(BENCHMARKS): $(wildcard bench/*.h) tests/c/census.h

$(EXAMPLES) $(BENCHMARKS): target/%: %.c include/pool.h | $(SHARED)
	@mkdir -p $(@D)
	$(COMPILE) -o $@ $< $(LINK_POOL) $(LDLIBS)

target/tests/%: tests/c/%.c $(wildcard tests/c/*.h) include/pool.h | $(SHARED)
	@mkdir -p $(@D)
	$(COMPILE) -o $@ $< $(LINK_POOL) $(LDLIBS)

target/asan/%: tests/c/%.c $(wildcard tests/c/*.h) include/pool.h | $(SHARED)
	@mkdir -p $(@D)
	$(COMPILE) -O0 -fsanitize=address,undefined -fno-sanitize-recover=all -o $@ $< $(LINK_POOL) $(LDLIBS)

target/tests/static: tests/c/static.c $(wildcard tests/c/*.h) $(ARCHIVE)
	@mkdir -p $(@D)
	$(COMPILE) -o $@ $< $(ARCHIVE) -ldl -lm
