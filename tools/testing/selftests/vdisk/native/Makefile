# SPDX-License-Identifier: GPL-2.0
#
# Tests that run the store's own code on simulated disks.
#
#   make          builds them, under AddressSanitizer and UBSan
#   make list     prints their paths
#   make sweeps   runs each sweep whole, without them
#   make fuzz     runs the fuzzer of stores for FUZZ_SECONDS; needs clang
#   make fuzz-wire does the same for the parser of transfers

TOP := $(abspath ../../../../..)
O ?= $(TOP)/build/native
SANITIZE ?= -fsanitize=address,undefined -fno-sanitize-recover=all
CFLAGS ?= -O1 -g
FUZZ_SECONDS ?= 1200
COVERAGE := -fsanitize=fuzzer-no-link -fno-sanitize-coverage=trace-cmp

TARGET_DIR := $(TOP)/drivers/md/dm-vdisk
TOOL_DIR := $(TOP)/tools/vdiskctl

ALL_CFLAGS := -std=gnu11 -D_GNU_SOURCE -I$(TOOL_DIR) -I$(TOOL_DIR)/shim/include -I$(TARGET_DIR) \
	-DSTORED='"$(abspath ../stored)"' -fno-strict-aliasing -fno-strict-overflow \
	-fno-omit-frame-pointer -Wall \
	-Wmissing-prototypes -Wno-pointer-sign -Wno-address-of-packed-member $(SANITIZE) $(CFLAGS)
LDLIBS := $(shell pkg-config --libs libcrypto libxxhash)

SOURCES := $(wildcard $(TARGET_DIR)/store/*.c $(TARGET_DIR)/store/*/*.c) \
	$(wildcard $(TOOL_DIR)/shim/*.c $(CURDIR)/lib/*.c) \
	$(TARGET_DIR)/pacer.c $(addprefix $(TOOL_DIR)/check/,audit.c block-set.c losses.c repair.c) \
	$(TOOL_DIR)/transfer/wire.c
PROGRAMS := $(patsubst %.c,$(O)/%,$(wildcard *.c))
SWEEPS := model power-cuts hostile-devices damage pointers repair space hostile catalog upgrade \
	buffer large leases staging wire

object = $(patsubst $(TOP)/%.c,$(O)/objects/%.o,$(abspath $(1)))

.PHONY: all list sweeps fuzz fuzz-wire
.SECONDARY:
.SECONDEXPANSION:

all: $(PROGRAMS)

list:
	@echo $(PROGRAMS)

sweeps:
	$(MAKE) O=$(O)/plain SANITIZE=
	for sweep in $(SWEEPS); do $(O)/plain/$$sweep --whole || exit; done

fuzz:
	$(TOP)/scripts/deps fuzz
	$(MAKE) CC=clang-14 O=$(O)/fuzz $(O)/fuzz/fuzzer \
		SANITIZE="$(SANITIZE) $(COVERAGE)"
	mkdir -p $(O)/fuzz/corpus
	cd $(O)/fuzz && ./fuzzer -max_total_time=$(FUZZ_SECONDS) -max_len=97 -len_control=0 corpus

fuzz-wire:
	$(TOP)/scripts/deps fuzz
	$(MAKE) CC=clang-14 O=$(O)/fuzz $(O)/fuzz/wire-fuzzer $(O)/fuzz/wire \
		SANITIZE="$(SANITIZE) $(COVERAGE)"
	mkdir -p $(O)/fuzz/transfers
	$(O)/fuzz/wire --output $(O)/fuzz/transfers/sample forged_fields_are_refused_or_in_range
	cd $(O)/fuzz && ./wire-fuzzer -max_total_time=$(FUZZ_SECONDS) -max_len=32768 transfers

$(O)/libnative.a: $(call object,$(SOURCES))
	rm -f $@
	$(AR) crs $@ $^

$(PROGRAMS): $(O)/%: $$(call object,%.c) $(O)/libnative.a
	$(CC) $(ALL_CFLAGS) -o $@ $^ $(LDLIBS)

$(O)/fuzzer: $(call object,lib/fuzz-target.c) $(O)/libnative.a
$(O)/wire-fuzzer: $(call object,fuzz/wire-fuzzer.c) $(O)/libnative.a
$(O)/fuzzer $(O)/wire-fuzzer:
	$(CC) $(ALL_CFLAGS) -fsanitize=fuzzer -o $@ $^ $(LDLIBS)

$(O)/objects/%.o: $(TOP)/%.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

-include $(patsubst %.o,%.d,$(call object,$(SOURCES) $(wildcard *.c)))
