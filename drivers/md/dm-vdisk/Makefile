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

# The store. Its create.c and inspect.c are for tools only.
dm-vdisk-y += store/alloc.o store/assemble.o store/backing.o store/bad.o store/budget.o
dm-vdisk-y += store/checkpoint.o store/copies.o store/crypto.o store/dirty.o store/discard.o
dm-vdisk-y += store/error.o store/extents.o store/geometry.o store/group.o store/history.o
dm-vdisk-y += store/io.o store/job.o store/log.o store/lost.o store/map.o store/member.o
dm-vdisk-y += store/merge.o store/mirror.o store/open.o store/page.o store/partial.o store/pin.o
dm-vdisk-y += store/place.o store/plan.o store/pointer.o store/probe.o store/query.o store/read.o
dm-vdisk-y += store/replay.o store/request.o store/resilver.o store/scrub.o store/snapshot-table.o
dm-vdisk-y += store/snapshot.o store/space-write.o store/space.o store/spool.o store/status.o
dm-vdisk-y += store/store.o store/stream.o store/super.o store/survivors.o store/sync.o
dm-vdisk-y += store/trim.o store/update.o store/walk.o store/write.o store/zone.o

# The target
dm-vdisk-y += blockdev.o gate.o instance.o job.o keyring.o loopback.o map.o message.o
dm-vdisk-y += pacer.o queue.o
dm-vdisk-y += reply.o status.o table.o target.o watch.o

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
