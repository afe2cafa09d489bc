# SPDX-License-Identifier: GPL-2.0

# Outside a kernel tree there is no Kconfig to ask.
ifneq ($(KBUILD_EXTMOD),)
CONFIG_DM_VDISK := m
endif

obj-$(CONFIG_DM_VDISK) += dm-vdisk.o

# The tracepoint machinery includes our header by its name alone.
ccflags-y += -I$(src)

# The store. Its create.c and inspect.c are for tools only.
dm-vdisk-y += store/alloc.o store/assemble.o store/backing.o store/budget.o store/checkpoint.o
dm-vdisk-y += store/copies.o store/crypto.o store/dirty.o store/discard.o store/error.o
dm-vdisk-y += store/extents.o store/geometry.o store/group.o store/history.o store/io.o
dm-vdisk-y += store/job.o store/log.o store/lost.o store/map.o store/member.o store/merge.o
dm-vdisk-y += store/mirror.o store/open.o store/page.o store/partial.o store/pin.o store/plan.o
dm-vdisk-y += store/pointer.o store/probe.o store/query.o store/read.o store/replay.o
dm-vdisk-y += store/request.o store/scrub.o store/snapshot-table.o store/snapshot.o
dm-vdisk-y += store/space-write.o store/space.o store/spool.o store/status.o store/store.o
dm-vdisk-y += store/stream.o store/super.o store/sync.o store/trim.o store/update.o
dm-vdisk-y += store/walk.o store/write.o store/zone.o

# The target
dm-vdisk-y += blockdev.o gate.o instance.o job.o keyring.o map.o message.o pacer.o reply.o
dm-vdisk-y += status.o table.o target.o watch.o

# Fault rules
dm-vdisk-y += fault.o fault-io.o fault-rule.o
