// SPDX-License-Identifier: GPL-2.0
/*
 * The status line: key=value words, to which later versions may add.
 */
#include "job-thread.h"
#include "status-line.h"

static const char *const space_names[] = {
	[VD_SPACE_OK]		= "ok",
	[VD_SPACE_LOW]		= "low",
	[VD_SPACE_FULL]		= "full",
};

static const char *const device_state_names[] = {
	[VD_DEVICE_OK]		= "ok",
	[VD_DEVICE_REBUILDING]	= "rebuilding",
	[VD_DEVICE_FAILED]	= "failed",
	[VD_DEVICE_MISSING]	= "missing",
};

static void emit_device_number(struct vd_reply *reply, const struct vd_device *device)
{
	if (device)
		vd_emit(reply, "%u:%u", MAJOR(device->bdev->bd_dev), MINOR(device->bdev->bd_dev));
	else
		vd_emit(reply, "none");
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

void vd_status_emit(struct vd_target *target, struct vd_reply *reply)
{
	struct vd_instance *instance = target->instance;
	const struct vd_status *s = vd_instance_get_status(instance);
	struct vd_disk_info disk = {};

	vd_disk_get(target->store, target->disk, &disk);
	vd_emit(reply, "health=%s mode=%s", vd_health_name(s->health),
		target->table.writable ? "rw" : "ro");
	if (target->table.snapshot)
		vd_emit(reply, " snapshot=%s", target->table.snapshot);
	vd_emit(reply, " uuid=%pUb size=%llu used=%llu free=%llu space=%s", s->uuid,
		target->table.snapshot ? (u64)target->ti->len << SECTOR_SHIFT : disk.size,
		s->used, s->free, space_names[s->space]);
	vd_emit(reply, " sector_size=%u copies=%u spread=%d", disk.sector_size, s->copies,
		!!(s->flags & VD_FLAG_SPREAD));
	vd_emit(reply, " checksum=%s cipher=%s scratch=%d generation=%llu",
		vd_checksum_name(s->checksum), vd_cipher_name(s->cipher),
		!!(s->flags & VD_FLAG_SCRATCH), vd_gen_number(s->generation));
	vd_emit(reply, " detected=%llu healed=%llu unrecoverable=%llu", s->detected, s->healed,
		s->unrecoverable);
	vd_emit(reply, " lost=%u more_lost=%d leaked=%d rolled_back=%d", s->nr_lost,
		!!(s->flags & VD_FLAG_MORE_LOST), !!(s->flags & VD_FLAG_LEAKED), s->rolled_back);
	vd_emit(reply, " snapshots=%u backing=", s->nr_snapshots);
	emit_device_number(reply, instance->backing ? &instance->backing->device : NULL);
	vd_emit(reply, " needs_backing=%d snapshots_need_backing=%d", disk.needs_backing,
		disk.snapshots_need_backing);
	vd_emit(reply, " backing_errors=%llu backing_failed=%d needs_repair=%d",
		disk.backing_errors, disk.backing_failed,
		!!(s->salvaged & (VD_SALVAGED_SPACE | VD_SALVAGED_MAP)));
	vd_emit(reply, " faults=%d devices=%u", instance->faults_allowed, s->nr_devices);
	for (unsigned int i = 0; i < s->nr_devices; i++)
		emit_device(reply, i, &s->devices[i]);
	vd_instance_put_status();

	vd_job_thread_status(target->job_thread, reply);
}
