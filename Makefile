# SPDX-License-Identifier: GPL-2.0

KDIR ?= /lib/modules/$(shell uname -r)/build
JOBS ?= $(shell nproc)

SELFTESTS := tools/testing/selftests/vdisk

MAKEFLAGS += --no-print-directory

.PHONY: all module tools install install-module install-tools deb modules in-tree deps demo \
	test test-debug test-system test-arm64 campaign bench lint docs clean help

all: module tools

module:
	@scripts/build-module "$(KDIR)" >/dev/null

tools:
	@$(MAKE) -C tools/vdiskctl

install: install-module install-tools

install-module: module
	@scripts/install-module "$(DESTDIR)"

install-tools: tools
	@$(MAKE) -C tools/vdiskctl/system install

deb:
	@scripts/deps build deb
	@scripts/build-deb

modules:
	@scripts/deps build
	@scripts/build-module 6.1
	@scripts/build-module 6.12
	@scripts/build-module newest

in-tree:
	@scripts/deps build kernel
	@scripts/build-in-tree

deps:
	@scripts/deps build guest campaign test lint

demo:
	@scripts/deps build guest
	@$(MAKE) -s -j$(JOBS) tools
	@scripts/demo

test:
	@scripts/deps build guest campaign test
	@$(MAKE) -s -j$(JOBS) tools
	@$(MAKE) -s -C $(SELFTESTS)/programs
	@$(SELFTESTS)/run-tests $(addprefix --kernel ,$(KERNELS)) $(TESTS)

test-debug:
	@scripts/deps kernel
	@$(MAKE) test KERNELS=debug TESTS="$(or $(TESTS),guest)"

test-system: deb
	@scripts/deps guest test system union-boot
	@$(MAKE) -s -j$(JOBS) tools
	@$(MAKE) -s -C $(SELFTESTS)/programs
	@$(SELFTESTS)/run-tests $(or $(TESTS),system)

test-arm64:
	@scripts/deps build guest arm64
	@$(MAKE) -s -j$(JOBS) tools
	@$(SELFTESTS)/long/arm64.sh

campaign:
	@scripts/deps build guest campaign
	@$(MAKE) -s -j$(JOBS) tools
	@$(SELFTESTS)/run-campaign $(ARGS) "$(FS)"

bench:
	@scripts/deps build guest bench
	@$(MAKE) -s -j$(JOBS) tools
	@$(SELFTESTS)/bench/run $(ARGS)

lint:
	@scripts/deps build lint
	@scripts/lint $(FILES)

docs:
	@scripts/deps lint
	sphinx-build -q -W --keep-going -d build/doctrees Documentation build/html

clean:
	$(MAKE) -C tools/vdiskctl clean
	rm -rf $(filter-out build/cache,$(wildcard build/*))

help:
	@echo 'make             the module for the running kernel (or KDIR=...), and vdiskctl'
	@echo 'make tools       vdiskctl alone'
	@echo 'make install     install both; honours KDIR, DESTDIR and PREFIX'
	@echo 'make deb         the packages dm-vdisk-dkms and vdiskctl, in build/deb'
	@echo 'make deps        install the packages that building and testing need, or name them'
	@echo 'make demo        damage a disk and watch it heal, in a guest'
	@echo 'make test        every test, or TESTS=...; on three kernels, or KERNELS=...'
	@echo 'make test-debug  the guest tests under KASAN, lockdep and kmemleak'
	@echo 'make test-system the packages in a Debian guest with systemd; needs root'
	@echo 'make test-arm64  move stores to an arm64 guest with 16 KiB pages, and back'
	@echo 'make campaign    corrupt the pointers of FS=ext2|ext3|ext4|ntfs3|ntfs-3g, in a guest'
	@echo 'make bench       the benchmarks, beside their peers; ARGS=--help lists the parts'
	@echo 'make lint        every checker, on every file or on FILES=...'
	@echo "make modules     the module for Debian's 6.1, 6.12 and newest kernel"
	@echo 'make in-tree     the newest kernel with the target built in'
	@echo 'make docs        the manual, as build/html'
	@echo 'make clean       remove what was built, except the cache'
