// SPDX-License-Identifier: GPL-2.0
#include "internal.h"

const char *vd_health_name(enum vd_health health)
{
	static const char * const names[] = {
		[VD_HEALTH_OK] = "ok",
		[VD_HEALTH_DEGRADED] = "degraded",
		[VD_HEALTH_DAMAGED] = "damaged",
		[VD_HEALTH_FAILED] = "failed",
	};

	return names[health];
}

static enum vd_device_state state_of(const struct vd_member *member)
{
	if (!READ_ONCE(member->device))
		return VD_DEVICE_MISSING;
	switch (READ_ONCE(member->state)) {
	case VD_MEMBER_CURRENT:
		return VD_DEVICE_OK;
	case VD_MEMBER_STALE:
		return VD_DEVICE_REBUILDING;
	default:
		return VD_DEVICE_FAILED;
	}
}

static void describe_devices(struct vd_store *store, struct vd_status *status)
{
	struct vd_device *targets[2];
	struct vd_shortfall shortfall;
	unsigned int i;

	mutex_lock(&store->map.lock);
	shortfall = store->job.resilver.last;
	mutex_unlock(&store->map.lock);

	status->nr_devices = READ_ONCE(store->nr_members);
	for (i = 0; i < status->nr_devices; i++) {
		const struct vd_member *member = &store->members[i];

		vd_member_targets(store, i, targets);
		status->devices[i] = (struct vd_device_status){
			.device = READ_ONCE(member->device),
			.replacement = targets[1],
			.state = state_of(member),
			.stuck = state_of(member) == VD_DEVICE_REBUILDING &&
				 (shortfall.unwritable & BIT(i)),
			.replacement_stuck = targets[1] && shortfall.shadow_unwritable,
			.standby = vd_member_on_standby(store, i),
			.full = READ_ONCE(member->refusal) == -ENOSPC,
			.size = member->geometry.blocks << VD_BLOCK_SHIFT,
			.read_errors = atomic64_read(&member->read_errors),
			.write_errors = atomic64_read(&member->write_errors),
			.check_errors = atomic64_read(&member->check_errors),
			.total_errors = vd_member_total_errors(member),
		};
		if (status->devices[i].state != VD_DEVICE_OK)
			status->health = VD_HEALTH_DEGRADED;
	}

	mutex_lock(&store->alloc.lock);
	for (i = 0; i < status->nr_devices; i++) {
		status->devices[i].used = vd_zones_used(store, i) << VD_BLOCK_SHIFT;
		status->devices[i].avoided = vd_bad_blocks(&store->alloc, i) << VD_BLOCK_SHIFT;
	}
	mutex_unlock(&store->alloc.lock);
}

static void describe_maps(struct vd_store *store, struct vd_status *status)
{
	const struct vd_map *map = &store->map;

	mutex_lock(&store->map.lock);
	memcpy(status->uuid, store->super.public_uuid, VD_UUID_SIZE);
	status->size = store->size;
	status->flags = store->flags;
	status->used = (map->used - min(map->used, map->index_blocks)) << VD_BLOCK_SHIFT;
	status->free = vd_budget_free(store) << VD_BLOCK_SHIFT;
	/* Until the end of a stream is durable, a crash brings that need back. */
	status->needs_backing = map->live.backed || store->job.ending == VD_JOB_STREAM;
	status->snapshots_need_backing = vd_snapshots_need_backing(store);
	status->nr_snapshots = store->snapshots.count;
	mutex_unlock(&store->map.lock);
}

void vd_store_status(struct vd_store *store, struct vd_status *status)
{
	memset(status, 0, sizeof(*status));
	status->space = READ_ONCE(store->budget.state);
	status->sector_size = store->sector_size;
	status->copies = store->copies;
	status->checksum = store->checksum;
	status->cipher = store->cipher;
	status->generation = READ_ONCE(store->durable);
	status->salvaged = store->salvaged | (store->plan.incomplete ? VD_SALVAGED_DEVICE : 0) |
			   (READ_ONCE(store->space.damaged) ? VD_SALVAGED_SPACE : 0);
	status->backing_errors = atomic64_read(&store->backing_errors);
	status->backing_failed = READ_ONCE(store->backing_failed) && READ_ONCE(store->backing);
	status->detected = atomic64_read(&store->detected);
	status->healed = atomic64_read(&store->healed);
	status->unrecoverable = atomic64_read(&store->unrecoverable);
	status->rolled_back = store->rolled_back;
	status->nr_lost = READ_ONCE(store->lost.count);
	describe_maps(store, status);
	describe_devices(store, status);

	status->flags |= (store->spread ? VD_FLAG_SPREAD : 0) |
			 (READ_ONCE(store->clean) ? VD_FLAG_CLEAN : 0) |
			 (vd_lost_has_unlisted(&store->lost) ? VD_FLAG_MORE_LOST : 0);
	if (status->backing_failed && status->needs_backing)
		status->health = VD_HEALTH_DEGRADED;
	if (vd_store_damaged(store) || READ_ONCE(store->space.damaged))
		status->health = VD_HEALTH_DAMAGED;
	if (vd_store_failed(store))
		status->health = VD_HEALTH_FAILED;
}
