// SPDX-License-Identifier: GPL-2.0
/* Members that leave, return, grow, join, or are replaced. */
#include "../internal.h"

/* Whether the plan takes away blocks that the superblock says this member has. */
static bool falls_behind(const struct vd_member *member, const struct vd_seat *seat)
{
	if (member->state == VD_MEMBER_OUT)
		return false;
	return !seat->device || seat->diverged || seat->outdated;
}

static bool others_whole(struct vd_store *store, const struct vd_plan *plan, unsigned int index)
{
	unsigned int i;

	for (i = 0; i < store->nr_members; i++)
		if (i != index && (store->members[i].state != VD_MEMBER_CURRENT ||
				   falls_behind(&store->members[i], &plan->seats[i])))
			return false;
	return store->spread;
}

/* Whether the others are all here and in use, so that they may have everything after all. */
static bool others_present(struct vd_store *store, const struct vd_plan *plan, unsigned int index)
{
	unsigned int i;

	for (i = 0; i < store->nr_members; i++)
		if (i != index && (store->members[i].state == VD_MEMBER_OUT ||
				   falls_behind(&store->members[i], &plan->seats[i])))
			return false;
	return store->spread;
}

int vd_plan_explain_missing(unsigned int member, struct vd_error *err)
{
	return vd_explain(err, -ENODEV, "Device is missing",
			  "device %u is missing, and the others lack some of its blocks; give it too, or go on without those with vdiskctl check --repair --degraded --accept-loss",
			  member);
}

static int cannot_spare(const struct vd_seat *seat, unsigned int index, struct vd_error *err)
{
	if (!seat->device)
		return vd_plan_explain_missing(index, err);
	return vd_explain(err, -ENODEV, "Device is out of date",
			  "%s is out of date, and the other devices lack some of its blocks; give its current copy, or go on without those with vdiskctl check --repair --accept-loss",
			  seat->device->name);
}

/* Before the replay, this does not know of the blocks that the log has put there. */
static bool is_unused(struct vd_store *store, unsigned int index)
{
	return vd_member_on_standby(store, index) &&
	       !memchr_inv(&store->super.image->members[index].space, 0,
			   sizeof(struct vd_disk_space_entry));
}

/* Whether an open can read the blocks that may be missing, and go on if they are all there. */
static bool may_be_spared(struct vd_store *store, const struct vd_plan *plan, unsigned int index)
{
	return !plan->seats[index].device &&
	       (is_unused(store, index) || others_present(store, plan, index));
}

int vd_plan_check(struct vd_store *store, struct vd_plan *plan, bool degraded, bool opening,
		  struct vd_error *err)
{
	unsigned int i;

	for (i = 0; i < store->nr_members; i++) {
		const struct vd_seat *seat = &plan->seats[i];
		bool replaced = plan->replacement.device && plan->replaced == i;

		if (!falls_behind(&store->members[i], seat))
			continue;
		if (!others_whole(store, plan, i) && (opening || !is_unused(store, i))) {
			if (!opening || !(store->salvage || may_be_spared(store, plan, i)))
				return cannot_spare(seat, i, err);
			plan->incomplete = true;
			plan->missed = i;
		}
		if (!seat->device && !degraded && !replaced)
			return vd_explain(err, -ENODEV, "Device is missing",
					  "device %u is missing; give it too, or open the disk with --degraded",
					  i);
	}
	return 0;
}

static void attach_seat(struct vd_store *store, unsigned int index, const struct vd_seat *seat)
{
	struct vd_member *member = &store->members[index];

	if (!seat->device || seat->diverged || member->state == VD_MEMBER_OUT) {
		if (member->state != VD_MEMBER_OUT || seat->device)
			vd_member_set_state(store, index, VD_MEMBER_OUT,
					    seat->device ? seat->good : store->durable);
	} else if (seat->outdated) {
		vd_member_set_state(store, index, VD_MEMBER_STALE, seat->good);
	}

	WRITE_ONCE(member->device, seat->device);
	WRITE_ONCE(member->active, member->state == VD_MEMBER_OUT ? NULL : seat->device);
	if (!seat->fit)
		return;
	member->joining = seat->joining;
	memcpy(member->places, seat->places, sizeof(member->places));
	vd_member_bad_supers(store, member, seat->lagging, seat->damaged);
}

void vd_plan_attach(struct vd_store *store, const struct vd_plan *plan)
{
	unsigned int i;

	lockdep_assert_held(&store->super_lock);
	for (i = 0; i < store->nr_members; i++)
		attach_seat(store, i, &plan->seats[i]);
	if (store->shadow.device != plan->replacement.device ||
	    (store->shadow.device && !store->members[store->shadow.member].device))
		vd_shadow_set(store, NULL, 0, NULL);
	store->plan = *plan;
}

static void take_in(struct vd_store *store, struct vd_member *member, const struct vd_seat *seat)
{
	if (memcmp(member->uuid, seat->uuid, VD_UUID_SIZE))
		vd_member_renew(store, member, seat->uuid);
	member->joining = seat->joining;
	WRITE_ONCE(member->refusal, 0);
	WRITE_ONCE(member->device, seat->device);
	WRITE_ONCE(member->active, seat->device);
}

static void admit_replacement(struct vd_store *store, const struct vd_seat *seat,
			      unsigned int index)
{
	if (store->members[index].state == VD_MEMBER_OUT) {
		vd_shadow_set(store, NULL, 0, NULL);
		vd_member_set_state(store, index, VD_MEMBER_STALE, vd_gen(0));
		take_in(store, &store->members[index], seat);
	} else if (store->shadow.device != seat->device ||
		   memcmp(store->shadow.uuid, seat->uuid, VD_UUID_SIZE)) {
		vd_shadow_set(store, seat->device, index, seat->uuid);
	}
}

static void grow(struct vd_store *store, unsigned int index)
{
	struct vd_geometry *geometry = &store->members[index].geometry;
	struct vd_device *targets[2];

	vd_member_targets(store, index, targets);
	if (targets[0] && !targets[1])
		WRITE_ONCE(geometry->blocks,
			   max(geometry->blocks, vd_geometry_blocks(targets[0]->size)));
}

static bool is_any_out(struct vd_store *store)
{
	unsigned int i;

	for (i = 0; i < store->nr_members; i++)
		if (store->members[i].state == VD_MEMBER_OUT)
			return true;
	return false;
}

static void add_member(struct vd_store *store, const struct vd_seat *seat)
{
	unsigned int index = store->nr_members;
	struct vd_member *member = &store->members[index];

	member->geometry = seat->geometry;
	take_in(store, member, seat);
	WRITE_ONCE(member->state, VD_MEMBER_CURRENT);
	WRITE_ONCE(member->standby, store->spread && is_any_out(store));
	WRITE_ONCE(store->nr_members, index + 1);
}

bool vd_plan_admit(struct vd_store *store)
{
	u64 misses = store->misses;
	struct vd_plan *plan = &store->plan;
	unsigned int i;

	lockdep_assert_held(&store->super_lock);
	if (plan->replacement.device)
		admit_replacement(store, &plan->replacement, plan->replaced);
	/* Only the last member can go for good, since the numbers of the others must not change. */
	if (plan->nr_seats == store->nr_members && !store->members[plan->nr_seats - 1].device &&
	    is_unused(store, plan->nr_seats - 1))
		WRITE_ONCE(store->nr_members, --plan->nr_seats);

	for (i = 0; i < plan->nr_seats; i++) {
		struct vd_member *member = &store->members[i];

		if (i == store->nr_members) {
			add_member(store, &plan->seats[i]);
		} else if (plan->seats[i].fit && member->state == VD_MEMBER_OUT) {
			vd_member_set_state(store, i, VD_MEMBER_STALE, member->good);
			take_in(store, member, &plan->seats[i]);
		}
	}
	memset(plan, 0, sizeof(*plan));

	for (i = 0; i < store->nr_members; i++) {
		if (!is_any_out(store))
			WRITE_ONCE(store->members[i].standby, false);
		grow(store, i);
		/* Whoever had the device before may have left writes in its cache. */
		atomic64_inc(&store->members[i].written);
	}
	return store->misses != misses;
}
