# SPDX-License-Identifier: GPL-2.0

# Outside a kernel tree there is no Kconfig to ask.
ifneq ($(KBUILD_EXTMOD),)
CONFIG_DM_VDISK := m
endif

obj-$(CONFIG_DM_VDISK) += dm-vdisk.o

# The tracepoint machinery includes our header by its name alone.
ccflags-y += -I$(src)

# The store

# The target

# Fault rules
dm-vdisk-y += fault.o fault-rule.o
