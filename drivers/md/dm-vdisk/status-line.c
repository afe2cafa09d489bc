// SPDX-License-Identifier: GPL-2.0
/*
 * The status line: key=value words, to which later versions may add.
 */
#include "backings.h"
#include "job-thread.h"
#include "status-line.h"

static const char *const space_names[] = {
	[VD_SPACE_OK]		= "ok",
	[VD_SPACE_LOW]		= "low",
	[VD_SPACE_FULL]		= "full",
};

static const char *const device_state_names[] = {
	[VD_DEVICE_OK]		= "ok",
	[VD_DEVICE_REMOVED]	= "removed",
	[VD_DEVICE_REBUILDING]	= "rebuilding",
	[VD_DEVICE_FAILED]	= "failed",
	[VD_DEVICE_MISSING]	= "missing",
};

static void emit_device_number(struct vd_reply *reply, const struct vd_device *device)
{
	vd_emit_device(reply, device ? device->bdev->bd_dev : 0);
}

static void emit_device(struct vd_reply *reply, unsigned int n, const struct vd_device_status *s)
{
	vd_emit(reply, " dev%u=", n);
	emit_device_number(reply, s->device);
	vd_emit(reply, " dev%u_state=%s", n, device_state_names[s->state]);
	if (s->replacement) {
		vd_emit(reply, " dev%u_replacement=", n);
		emit_device_number(reply, s->replacement);
	}
	vd_emit(reply, " dev%u_size=%llu dev%u_used=%llu", n, s->size, n, s->used);
	vd_emit(reply, " dev%u_read_errors=%llu dev%u_write_errors=%llu dev%u_check_errors=%llu",
		n, s->read_errors, n, s->write_errors, n, s->check_errors);
	vd_emit(reply, " dev%u_total_errors=%llu dev%u_avoided=%llu", n, s->total_errors, n,
		s->avoided);
	/* These are rare, and the line of a store with 16 devices is long enough. */
	if (s->full)
		vd_emit(reply, " dev%u_full=1", n);
	if (s->stuck)
		vd_emit(reply, " dev%u_stuck=1", n);
	if (s->replacement_stuck)
		vd_emit(reply, " dev%u_replacement_stuck=1", n);
	if (s->standby)
		vd_emit(reply, " dev%u_standby=1", n);
}

/* A store table has the whole store in the place of a disk. */
static void describe(struct vd_target *target, const struct vd_status *s, struct vd_disk_info *disk)
{
	if (target->table.store || vd_disk_get(target->store, target->disk, disk))
		*disk = (struct vd_disk_info){
			.health = s->health,
			.space = s->space,
			.free = s->free,
			.buffered = s->buffered,
			.nr_lost = s->nr_lost,
			.nr_snapshots = s->nr_snapshots,
		};
	if (target->table.store || target->table.snapshot)
		disk->size = (u64)target->ti->len << SECTOR_SHIFT;
}

static void emit_content(struct vd_target *target, const struct vd_status *s,
			 struct vd_reply *reply)
{
	struct vd_disk_info disk;

	describe(target, s, &disk);
	vd_emit(reply, "health=%s mode=%s", vd_health_name(disk.health),
		target->table.writable ? "rw" : "ro");
	if (target->table.store)
		vd_emit(reply, " store=1");
	else
		vd_emit(reply, " disk=%s family=%llu disk_used=%llu quota=%llu", disk.name,
			vd_map_number(target->family), disk.used, disk.quota);
	if (target->table.snapshot)
		vd_emit(reply, " snapshot=%s", target->table.snapshot);
	vd_emit(reply, " uuid=%pUb size=%llu used=%llu free=%llu space=%s sector_size=%u", s->uuid,
		disk.size, s->used, disk.free, space_names[disk.space], target->sector_size);
	vd_emit(reply, " lost=%u snapshots=%u backing=", disk.nr_lost, disk.nr_snapshots);
	vd_emit_device(reply, vd_backings_find(target->instance, target->family));
	vd_emit(reply, " needs_backing=%d snapshots_need_backing=%d", disk.needs_backing,
		disk.snapshots_need_backing);
	vd_emit(reply, " backing_errors=%llu backing_failed=%d", disk.backing_errors,
		disk.backing_failed);
	vd_emit(reply, " buffered=%llu", disk.buffered);
}

static void emit_store(const struct vd_status *s, struct vd_reply *reply)
{
	vd_emit(reply, " disks=%u forks=%u forks_used=%llu many_disks=%d", s->nr_disks, s->nr_forks,
		s->forks_used, s->many_disks);
	vd_emit(reply, " estimated=%d copies=%u spread=%d", !!(s->flags & VD_FLAG_ESTIMATED),
		s->copies, !!(s->flags & VD_FLAG_SPREAD));
	vd_emit(reply, " checksum=%s cipher=%s scratch=%d generation=%llu",
		vd_checksum_name(s->checksum), vd_cipher_name(s->cipher),
		!!(s->flags & VD_FLAG_SCRATCH), vd_gen_number(s->generation));
	vd_emit(reply, " detected=%llu healed=%llu unrecoverable=%llu", s->detected, s->healed,
		s->unrecoverable);
	vd_emit(reply, " more_lost=%d leaked=%d rolled_back=%d needs_repair=%d",
		!!(s->flags & VD_FLAG_MORE_LOST), !!(s->flags & VD_FLAG_LEAKED), s->rolled_back,
		!!(s->salvaged & (VD_SALVAGED_SPACE | VD_SALVAGED_MAP)));
	vd_emit(reply, " reshaped=%d auto_defrag=%d detect_zeros=%d", s->reshaped,
		!(s->settings & VD_SETTING_NO_AUTO_DEFRAG),
		!(s->settings & VD_SETTING_KEEP_ZEROS) && !s->cipher);
	vd_emit(reply, " multihost=%d taken_over=%d", !!(s->settings & VD_SETTING_MULTIHOST),
		s->taken_over);
}

/* A snapshot has no rules of its own, but those of the devices act on it. */
static bool allows_faults(const struct vd_target *target)
{
	return target->table.snapshot ? !!READ_ONCE(target->instance->path.faults) :
					target->table.allow_faults;
}

void vd_status_emit(struct vd_target *target, struct vd_reply *reply)
{
	const struct vd_status *s = vd_instance_get_status(target->instance);

	emit_content(target, s, reply);
	emit_store(s, reply);
	vd_emit(reply, " instance=%016llx faults=%d devices=%u", target->instance->id,
		allows_faults(target), s->nr_devices);
	for (unsigned int i = 0; i < s->nr_devices; i++)
		emit_device(reply, i, &s->devices[i]);
	vd_instance_put_status();

	vd_job_thread_status(target->instance->job_thread, reply);
}
