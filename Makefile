# Builds the library and the C programs that use it. Everything goes under target/.
#
#   make            the library, the precompiled Raku modules and the C examples, as far as
#                   what each needs is installed
#   make programs   the library and every C example, test and benchmark
#   make asan       the C tests, with AddressSanitizer and UndefinedBehaviorSanitizer
#   make test       scripts/test
#   make lint       scripts/lint

CARGO ?= cargo
CFLAGS ?= -O2 -g

LIBRARY := target/release/libpool.so
ARCHIVE := target/release/libpool.a
COMPILE = $(CC) -std=gnu11 -D_GNU_SOURCE -Wall -Wextra -Werror -pthread -Iinclude $(CFLAGS) $(LDFLAGS)
LINK_POOL = -Ltarget/release -lpool -Wl,-rpath,'$$ORIGIN/../release'

EXAMPLES := $(patsubst %.c,target/%,$(wildcard examples/*.c))
BENCHMARKS := $(patsubst %.c,target/%,$(wildcard bench/*.c))
TESTS := $(patsubst tests/c/%.c,target/tests/%,$(wildcard tests/c/*.c))
# scale measures memory, which a sanitizer inflates, and static checks only how a program links.
SANITIZED := $(filter-out %/scale %/static,$(TESTS:target/tests/%=target/asan/%))

installed = $(shell pkg-config --exists $(1) 2>/dev/null && echo yes)

.PHONY: all programs asan raku test lint clean FORCE

all: $(LIBRARY)
all: $(if $(call installed,libmd),target/examples/checksum)
all: $(if $(call installed,libcbor),target/examples/values target/tests/worker)
all: $(if $(shell command -v raku),raku)

programs: $(LIBRARY) $(EXAMPLES) $(TESTS) $(BENCHMARKS)

asan: $(SANITIZED)

# Rakudo would do this at first use, which takes a while and fails under RAKUDO_OPT=-MPool::Loader.
raku: $(LIBRARY)
	RAKUDO_OPT= raku -Iraku/lib -e 'use Pool::Loader; use Pool; use Pool::Template'

test lint:
	scripts/$@

clean:
	$(CARGO) clean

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
