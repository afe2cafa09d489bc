// SPDX-License-Identifier: GPL-2.0
/* Members that leave, return, grow, join, or are replaced. */
#include "devices.h"

/* Whether the plan takes away blocks that the superblock says this member has. */
static bool falls_behind(const struct vd_member *member, const struct vd_seat *seat)
{
	if (member->state == VD_MEMBER_OUT || vd_member_is_gap(member))
		return false;
	return !seat->device || seat->diverged || (seat->outdated && !seat->returning);
}

/* Whether all other members are here, and none is in a worse state than @worst. */
static bool others_fit(struct vd_devices *devices, const struct vd_plan *plan, unsigned int index,
		       enum vd_member_state worst)
{
	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (i != index && (devices->members[i].state > worst ||
				   falls_behind(&devices->members[i], &plan->seats[i])))
			return false;
	return vd_format_can_spare(devices->format, index);
}

int vd_plan_explain_missed(const struct vd_plan *plan, struct vd_error *err)
{
	const struct vd_device *device = plan->seats[plan->missed].device;

	if (!device)
		return vd_explain(err, -ENODEV, "Device is missing",
				  "device %u is missing, and the others lack some of its blocks; give it too, or go on without those with vdiskctl check --repair --degraded --accept-loss",
				  plan->missed);
	return vd_explain(err, -ENODEV, "Device is out of date",
			  "%s is out of date, and the other devices lack some of its blocks; give its current copy, or go on without those with vdiskctl check --repair --accept-loss",
			  device->name);
}

/* Before the replay, this does not know of the blocks that the log has put there. */
static bool is_unused(struct vd_devices *devices, unsigned int index)
{
	return vd_member_on_standby(devices, index) &&
	       !memchr_inv(&devices->super.image->members[index].space, 0,
			   sizeof(struct vd_disk_space_entry));
}

/* Whether an open can read the blocks that may be missing, and go on if they are all there. */
static bool may_be_spared(struct vd_devices *devices, const struct vd_plan *plan,
			  unsigned int index)
{
	return !plan->seats[index].diverged &&
	       (is_unused(devices, index) || others_fit(devices, plan, index, VD_MEMBER_STALE));
}

int vd_plan_check(struct vd_devices *devices, struct vd_plan *plan, const struct vd_given *given,
		  struct vd_error *err)
{
	bool opening = given->opening;

	for (unsigned int i = 0; i < devices->nr_members; i++) {
		const struct vd_seat *seat = &plan->seats[i];
		bool replaced = plan->replacement.device && plan->replaced == i;

		if (!falls_behind(&devices->members[i], seat))
			continue;
		if (!others_fit(devices, plan, i, VD_MEMBER_CURRENT) &&
		    (opening || !is_unused(devices, i))) {
			plan->missed = i;
			if (!opening ||
			    !(devices->base->salvage || may_be_spared(devices, plan, i)))
				return vd_plan_explain_missed(plan, err);
			plan->incomplete = true;
		}
		if (!seat->device && !given->degraded && !replaced)
			return vd_explain(err, -ENODEV, "Device is missing",
					  "device %u is missing; give it too, or open the disk with --degraded",
					  i);
	}
	return 0;
}

static void attach_seat(struct vd_devices *devices, unsigned int index, const struct vd_seat *seat)
{
	struct vd_member *member = &devices->members[index];

	if (vd_member_is_gap(member))
		return;
	if (!seat->device || seat->diverged || member->state == VD_MEMBER_OUT) {
		if (member->state != VD_MEMBER_OUT || seat->device)
			vd_member_set_state(devices, index, VD_MEMBER_OUT,
					    seat->device ? seat->good : devices->durable);
	} else if (seat->outdated) {
		vd_member_set_state(devices, index, VD_MEMBER_STALE, seat->good);
	}

	WRITE_ONCE(member->device, seat->device);
	WRITE_ONCE(member->active, member->state == VD_MEMBER_OUT ? NULL : seat->device);
	if (!seat->fit)
		return;
	member->joining = seat->joining;
	memcpy(member->places, seat->places, sizeof(member->places));
	vd_member_bad_supers(devices, member, seat->lagging, seat->damaged);
}

void vd_plan_attach(struct vd_devices *devices, const struct vd_plan *plan)
{
	lockdep_assert_held(&devices->super_lock);
	for (unsigned int i = 0; i < devices->nr_members; i++)
		attach_seat(devices, i, &plan->seats[i]);
	if (devices->shadow.device != plan->replacement.device ||
	    (devices->shadow.device && !devices->members[devices->shadow.member].device))
		vd_shadow_set(devices, NULL, 0, NULL);
	devices->plan = *plan;
}

static void take_in(struct vd_devices *devices, struct vd_member *member,
		    const struct vd_seat *seat)
{
	if (memcmp(member->uuid, seat->uuid, VD_UUID_SIZE))
		vd_member_renew(devices, member, seat->uuid);
	member->joining = seat->joining;
	WRITE_ONCE(member->refusal, 0);
	WRITE_ONCE(member->device, seat->device);
	WRITE_ONCE(member->active, seat->device);
}

static void admit_replacement(struct vd_devices *devices, const struct vd_seat *seat,
			      unsigned int index)
{
	if (devices->members[index].state == VD_MEMBER_OUT) {
		vd_shadow_set(devices, NULL, 0, NULL);
		vd_member_set_state(devices, index, VD_MEMBER_STALE, vd_gen(0));
		take_in(devices, &devices->members[index], seat);
	} else if (devices->shadow.device != seat->device ||
		   memcmp(devices->shadow.uuid, seat->uuid, VD_UUID_SIZE)) {
		vd_shadow_set(devices, seat->device, index, seat->uuid);
	}
}

static void grow(struct vd_devices *devices, unsigned int index)
{
	struct vd_geometry *geometry = devices->members[index].geometry;
	struct vd_device *targets[2];

	vd_member_targets(devices, index, targets);
	if (targets[0] && !targets[1])
		WRITE_ONCE(geometry->blocks,
			   max(geometry->blocks, vd_geometry_blocks(targets[0]->size)));
}

static void add_member(struct vd_devices *devices, unsigned int index, const struct vd_seat *seat)
{
	struct vd_member *member = &devices->members[index];

	*member->geometry = seat->geometry;
	take_in(devices, member, seat);
	WRITE_ONCE(member->state, VD_MEMBER_CURRENT);
	WRITE_ONCE(member->standby, index == devices->nr_members && devices->format->spread &&
				    vd_members_any(devices, VD_MEMBER_OUT));
	WRITE_ONCE(devices->nr_members, max(devices->nr_members, index + 1));
}

/* A gap at the end is no gap, and a device that is on standby there can leave without a job. */
static bool last_can_go(struct vd_devices *devices)
{
	unsigned int last = devices->nr_members - 1;
	const struct vd_member *member = &devices->members[last];

	if (devices->plan.nr_seats != devices->nr_members || devices->plan.seats[last].device)
		return false;
	return vd_member_is_gap(member) || (!member->device && is_unused(devices, last));
}

bool vd_plan_admit(struct vd_devices *devices)
{
	u64 misses = devices->misses;
	struct vd_plan *plan = &devices->plan;

	lockdep_assert_held(&devices->super_lock);
	if (plan->replacement.device)
		admit_replacement(devices, &plan->replacement, plan->replaced);
	while (plan->nr_seats && last_can_go(devices)) {
		WRITE_ONCE(devices->nr_members, --plan->nr_seats);
		WRITE_ONCE(devices->members[plan->nr_seats].geometry->blocks, 0);
	}

	for (unsigned int i = 0; i < plan->nr_seats; i++) {
		struct vd_member *member = &devices->members[i];

		if (plan->seats[i].device && vd_member_is_gap(member)) {
			add_member(devices, i, &plan->seats[i]);
		} else if (plan->seats[i].fit && member->state == VD_MEMBER_OUT) {
			vd_member_set_state(devices, i, VD_MEMBER_STALE, member->good);
			take_in(devices, member, &plan->seats[i]);
		}
	}
	memset(plan, 0, sizeof(*plan));

	for (unsigned int i = 0; i < devices->nr_members; i++) {
		if (!vd_members_any(devices, VD_MEMBER_OUT) || devices->format->placement.leaving)
			WRITE_ONCE(devices->members[i].standby, false);
		grow(devices, i);
		/* Whoever had the device before may have left writes in its cache. */
		atomic64_inc(&devices->members[i].written);
	}
	return devices->misses != misses;
}
