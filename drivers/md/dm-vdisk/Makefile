# SPDX-License-Identifier: GPL-2.0

# Outside a kernel tree there is no Kconfig to ask.
ifneq ($(KBUILD_EXTMOD),)
CONFIG_DM_VDISK := m
endif

obj-$(CONFIG_DM_VDISK) += dm-vdisk.o

# Before Linux 6.10, $(src) may be relative to the kernel's source.
vd-source := $(if $(wildcard $(src)/probes.c),$(src),$(srctree)/$(src))

# The tracepoint machinery includes our header by its name alone.
ccflags-y += -I$(vd-source) -I$(obj) -include $(vd-source)/compat.h

# The store, from its lowest layer. Its create.c and inspect.c are for tools only.
dm-vdisk-y += $(addprefix store/base/,base.o error.o limits.o)
dm-vdisk-y += $(addprefix store/format/,crypto.o geometry.o placement.o pointer.o record.o)
dm-vdisk-y += $(addprefix store/format/,runs.o superblock.o)
dm-vdisk-y += $(addprefix store/devices/,assemble.o backing.o bad.o copies.o devices.o find.o)
dm-vdisk-y += $(addprefix store/devices/,history.o io.o lease.o member.o mirror.o plan.o super.o)
dm-vdisk-y += $(addprefix store/pages/,cache.o pages.o pin.o spool.o)
dm-vdisk-y += $(addprefix store/space/,alloc.o budget.o group.o index-write.o index.o space.o)
dm-vdisk-y += $(addprefix store/space/,regions.o trim.o zone.o)
dm-vdisk-y += $(addprefix store/maps/,account.o buffer.o catalog.o catalog-read.o dirty.o)
dm-vdisk-y += $(addprefix store/maps/,journal.o journal-read.o lineage.o lookup.o lost.o maps.o)
dm-vdisk-y += $(addprefix store/maps/,place.o pressure.o query.o registry.o relocate.o slot.o)
dm-vdisk-y += $(addprefix store/maps/,update.o walk.o)
dm-vdisk-y += $(addprefix store/commit/,apply.o checkpoint.o log.o replay.o sweep.o)
dm-vdisk-y += $(addprefix store/requests/,admit.o discard.o partial.o read.o requests.o write.o)
dm-vdisk-y += $(addprefix store/jobs/,balance.o carry.o defrag.o gauge.o jobs.o merge.o move.o)
dm-vdisk-y += $(addprefix store/jobs/,mover.o reshape.o resilver.o scrub.o stream.o)
dm-vdisk-y += $(addprefix store/jobs/,survey.o usage.o)
dm-vdisk-y += $(addprefix store/,control.o disks.o edit.o expire.o names.o open.o snapshots.o)
dm-vdisk-y += $(addprefix store/,shrink.o staging.o status.o store.o survivors.o sync.o)

# The target
dm-vdisk-y += backings.o bios.o blockdev.o disk-messages.o gate.o hold.o instance.o job-thread.o
dm-vdisk-y += keyring.o load.o loopback.o mapping.o members.o memory.o message.o pacer.o queue.o
dm-vdisk-y += reply.o shape-messages.o snapshot-messages.o status-line.o table.o target.o wake.o
dm-vdisk-y += transfer-messages.o watch.o

# Fault rules
dm-vdisk-y += fault.o fault-io.o fault-rule.o

# What this kernel has: see probes.c. If that does not compile without any probe,
# the results would mean nothing, so the build stops.
vd-probes := $(shell sed -n 's/^.ifdef PROBE_//p' $(vd-source)/probes.c)
vd-try = $(CC) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) $(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS) \
	 -include $(srctree)/include/linux/compiler_types.h -DKBUILD_MODNAME='"probe"' \
	 -Wno-error -Werror=implicit-function-declaration -fsyntax-only $<

quiet_cmd_vd_features = PROBE   $@
      cmd_vd_features = $(vd-try); for probe in $(vd-probes); do \
	if $(vd-try) -DPROBE_$$probe 2>/dev/null; then echo "$(pound)define VD_HAVE_$$probe"; fi; \
	done >$@

$(obj)/features.h: $(vd-source)/probes.c $(objtree)/include/generated/autoconf.h FORCE
	$(call if_changed,vd_features)

$(addprefix $(obj)/,$(dm-vdisk-y)): $(obj)/features.h
targets += features.h
