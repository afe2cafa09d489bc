# SPDX-License-Identifier: GPL-2.0

TARGET_DIR := ../../drivers/md/dm-vdisk
O ?= ../../build/vdiskctl
PROGRAM ?= vdiskctl
PKG_CONFIG ?= pkg-config

LIBRARIES := blkid devmapper json-c libcrypto libxxhash uuid
LIBRARIES += com_err ext2fs fdisk libntfs-3g
LIBRARIES += libcryptsetup libkeyutils tss2-esys tss2-mu tss2-rc tss2-tctildr
LIBRARIES += expat libnl-genl-3.0 zlib

CFLAGS ?= -O2 -g
ALL_CPPFLAGS := -D_GNU_SOURCE -I. -Ishim/include -I$(TARGET_DIR) \
	$(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(LIBRARIES))) $(CPPFLAGS)
ALL_CFLAGS := -std=gnu11 -fno-strict-aliasing -fno-strict-overflow -Wall -Wmissing-prototypes \
	-Wstrict-prototypes -Wvla -Wno-pointer-sign -Wno-address-of-packed-member $(CFLAGS)
LDLIBS += $(shell $(PKG_CONFIG) --libs $(LIBRARIES)) -laio

SOURCES := $(sort $(wildcard *.c */*.c */*/*.c))
STORE_SOURCES := $(sort $(wildcard $(TARGET_DIR)/store/*.c $(TARGET_DIR)/store/*/*.c))
OBJECTS := $(SOURCES:%.c=$(O)/%.o) $(STORE_SOURCES:$(TARGET_DIR)/%.c=$(O)/%.o)

.PHONY: all objects sparse clean
.DELETE_ON_ERROR:

all: $(PROGRAM) $(PROGRAM).8

$(PROGRAM).8: vdiskctl.8.in $(PROGRAM)
	$(abspath $(PROGRAM)) --roff >$(O)/commands.roff
	sed -e '/^@COMMANDS@$$/{r $(O)/commands.roff' -e 'd}' $< >$@

$(PROGRAM): $(OBJECTS)
	$(CC) $(ALL_CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

objects: $(OBJECTS)

$(O)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

$(O)/store/%.o: $(TARGET_DIR)/store/%.c
	@mkdir -p $(@D)
	$(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

# The system's headers lack the __force that bitwise types need, and their own
# warnings are not ours to mend. The module's build checks store/ in full.
sparse:
	! for source in $(SOURCES); do \
		cgcc -no-compile -std=gnu11 -Wno-bitwise $(ALL_CPPFLAGS) $$source 2>&1 || \
			echo "$$source: sparse failed"; \
	done | grep -Ev '^/usr/include/.*: (warning|this was)|: note: in included file' >&2

clean:
	rm -rf $(O) $(PROGRAM) $(PROGRAM).8

-include $(OBJECTS:.o=.d)
