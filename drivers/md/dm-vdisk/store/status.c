// SPDX-License-Identifier: GPL-2.0
#include "parts.h"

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
	if (vd_member_is_gap(member))
		return VD_DEVICE_REMOVED;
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

enum vd_health vd_store_health(struct vd_store *store, bool lost, bool backing_failed)
{
	if (vd_failed(&store->base))
		return VD_HEALTH_FAILED;
	if (lost || vd_lost_has_unlisted(&store->maps.lost) || READ_ONCE(store->space.damaged))
		return VD_HEALTH_DAMAGED;
	for (unsigned int i = 0; i < READ_ONCE(store->devices.nr_members); i++)
		if (state_of(&store->devices.members[i]) != VD_DEVICE_OK &&
		    !vd_member_is_gap(&store->devices.members[i]))
			return VD_HEALTH_DEGRADED;
	return backing_failed ? VD_HEALTH_DEGRADED : VD_HEALTH_OK;
}

static void describe_devices(struct vd_store *store, struct vd_status *status)
{
	struct vd_device *targets[2];
	struct vd_shortfall shortfall;

	vd_maps_lock(&store->maps);
	shortfall = store->jobs.resilver.last;
	vd_maps_unlock(&store->maps);

	status->nr_devices = READ_ONCE(store->devices.nr_members);
	for (unsigned int i = 0; i < status->nr_devices; i++) {
		const struct vd_member *member = &store->devices.members[i];

		vd_member_targets(&store->devices, i, targets);
		status->devices[i] = (struct vd_device_status){
			.device = READ_ONCE(member->device),
			.replacement = targets[1],
			.state = state_of(member),
			.stuck = state_of(member) == VD_DEVICE_REBUILDING &&
				 (shortfall.unwritable & BIT(i)),
			.replacement_stuck = targets[1] && shortfall.shadow_unwritable,
			.standby = vd_member_on_standby(&store->devices, i),
			.full = READ_ONCE(member->refusal) == -ENOSPC,
			.size = member->geometry->blocks << VD_BLOCK_SHIFT,
			.used = vd_space_used(&store->space, i) << VD_BLOCK_SHIFT,
			.avoided = vd_bad_blocks(&store->devices, i) << VD_BLOCK_SHIFT,
			.read_errors = atomic64_read(&member->read_errors),
			.write_errors = atomic64_read(&member->write_errors),
			.check_errors = atomic64_read(&member->check_errors),
			.total_errors = vd_member_total_errors(member),
		};
	}
}

static void describe_maps(struct vd_store *store, struct vd_status *status)
{
	const struct vd_maps *maps = &store->maps;

	vd_maps_lock(&store->maps);
	memcpy(status->uuid, store->record.uuid, VD_UUID_SIZE);
	status->flags = store->record.flags | (maps->leaked ? VD_FLAG_LEAKED : 0) |
			(maps->estimated && !maps->catalog.plain ? VD_FLAG_ESTIMATED : 0);
	status->used = (maps->used - min(maps->used, maps->index_blocks)) << VD_BLOCK_SHIFT;
	status->free = vd_budget_room(&store->space, maps->used, VD_FLOOR_DATA) << VD_BLOCK_SHIFT;
	status->buffered = (u64)maps->buffer.tally.entries << VD_BLOCK_SHIFT;
	status->settings = store->record.settings;
	status->reshaped = store->format.reshaped;
	status->many_disks = !maps->catalog.plain;
	status->nr_disks = vd_nr_visible_disks(&maps->registry);
	status->nr_snapshots = maps->registry.nr_snapshots;
	status->nr_forks = maps->registry.nr_forks;
	status->forks_used = (u64)max_t(s64, maps->registry.forks_share, 0) << VD_BLOCK_SHIFT;
	vd_maps_unlock(&store->maps);
}

void vd_store_status(struct vd_store *store, struct vd_status *status)
{
	memset(status, 0, sizeof(*status));
	status->space = READ_ONCE(store->space.budget.state);
	status->copies = store->format.copies;
	status->checksum = store->format.checksum;
	status->cipher = store->format.cipher;
	status->generation = READ_ONCE(store->devices.durable);
	status->salvaged = store->base.salvaged |
			   (store->devices.plan.incomplete ? VD_SALVAGED_DEVICE : 0) |
			   (READ_ONCE(store->space.damaged) ? VD_SALVAGED_SPACE : 0);
	status->detected = atomic64_read(&store->base.detected);
	status->healed = atomic64_read(&store->base.healed);
	status->unrecoverable = atomic64_read(&store->base.unrecoverable);
	status->rolled_back = store->rolled_back;
	status->taken_over = READ_ONCE(store->leases.lost);
	status->nr_lost = vd_lost_count(&store->maps, NULL);
	status->health = vd_store_health(store, status->nr_lost, false);
	describe_maps(store, status);
	describe_devices(store, status);

	status->flags |= (store->format.spread && store->format.placement.apart ? VD_FLAG_SPREAD : 0) |
			 (READ_ONCE(store->record.clean) ? VD_FLAG_CLEAN : 0) |
			 (vd_lost_has_unlisted(&store->maps.lost) ? VD_FLAG_MORE_LOST : 0);
}

void vd_job_status(struct vd_store *store, struct vd_job_status *status)
{
	vd_jobs_status(&store->jobs, status);
}

int vd_store_lost_range(struct vd_store *store, unsigned int index, struct vd_lost_range *range)
{
	return vd_lost_range(&store->maps, index, range);
}

void vd_store_properties_digest(struct vd_store *store, u8 *digest)
{
	vd_maps_lock(&store->maps);
	memcpy(digest, store->record.properties_digest, VD_DIGEST_SIZE);
	vd_maps_unlock(&store->maps);
}
