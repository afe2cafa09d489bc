// SPDX-License-Identifier: GPL-2.0
#include "devices.h"

#define PROBE_TRIES	4
#define NOTHING_OWED	vd_gen(VD_MAX_GENERATION)

void vd_member_targets(struct vd_devices *devices, unsigned int member,
		       struct vd_device *targets[2])
{
	struct vd_shadow *shadow = &devices->shadow;

	spin_lock(&shadow->lock);
	targets[0] = READ_ONCE(devices->members[member].active);
	targets[1] = shadow->member == member ? shadow->device : NULL;
	spin_unlock(&shadow->lock);
}

bool vd_member_answers(struct vd_devices *devices, unsigned int member, struct vd_device *device)
{
	int r = -EIO;

	mutex_lock(&devices->ping_lock);
	for (unsigned int try = 0; try < PROBE_TRIES && r; try++)
		r = vd_device_rw(device, VD_READ, VD_KIND_SUPERBLOCK, try % 2,
				 try % 2 ? devices->members[member].geometry->far : 0, 1,
				 devices->ping_buffer);
	mutex_unlock(&devices->ping_lock);
	return !r;
}

bool vd_members_answer(struct vd_devices *devices)
{
	struct vd_device *device;

	for (unsigned int i = 0; i < devices->nr_members; i++) {
		device = READ_ONCE(devices->members[i].active);
		if (device && !vd_member_answers(devices, i, device))
			return false;
	}
	return true;
}

static void count_miss(struct vd_devices *devices)
{
	WRITE_ONCE(devices->misses, devices->misses + 1);
}

void vd_shadow_set(struct vd_devices *devices, struct vd_device *device, unsigned int member,
		   const u8 *uuid)
{
	struct vd_shadow *shadow = &devices->shadow;

	lockdep_assert_held(&devices->super_lock);
	spin_lock(&shadow->lock);
	WRITE_ONCE(shadow->device, device);
	shadow->member = member;
	spin_unlock(&shadow->lock);
	if (device) {
		memcpy(shadow->uuid, uuid, VD_UUID_SIZE);
		WRITE_ONCE(shadow->good, vd_gen(0));
		shadow->owed = vd_gen(0);
		count_miss(devices);
	}
}

void vd_member_set_state(struct vd_devices *devices, unsigned int index, enum vd_member_state state,
			 vd_gen_t good)
{
	struct vd_member *member = &devices->members[index];

	lockdep_assert_held(&devices->super_lock);
	if (devices->moving || vd_gen_after(devices->moved, vd_gen_min(good, devices->durable)))
		good = vd_gen(0);
	if (member->state == VD_MEMBER_CURRENT)
		WRITE_ONCE(member->good, devices->durable);
	WRITE_ONCE(member->good, vd_gen_min(member->good, good));
	member->owed = vd_gen_min(member->owed, vd_gen_min(good, devices->durable));
	if (state == VD_MEMBER_OUT && member->state != VD_MEMBER_OUT) {
		member->left_epoch = devices->history.epoch;
		devices->history.renew = true;
	}
	WRITE_ONCE(member->state, state);
	count_miss(devices);
}

void vd_member_renew(struct vd_devices *devices, struct vd_member *member, const u8 *uuid)
{
	lockdep_assert_held(&devices->super_lock);
	memcpy(member->uuid, uuid, VD_UUID_SIZE);
	member->joining = true;
	member->places[0] = VD_SUPER_NEAR;
	member->places[1] = VD_SUPER_FAR;
	WRITE_ONCE(member->refusal, 0);
	WRITE_ONCE(member->past_errors, 0);
	atomic64_set(&member->read_errors, 0);
	atomic64_set(&member->write_errors, 0);
	atomic64_set(&member->check_errors, 0);
	vd_bad_forget(devices, member - devices->members);
}

void vd_member_remove(struct vd_devices *devices, unsigned int index)
{
	static const u8 no_uuid[VD_UUID_SIZE];
	struct vd_member *member = &devices->members[index];

	if (devices->shadow.device && devices->shadow.member == index)
		vd_shadow_set(devices, NULL, 0, NULL);
	vd_member_renew(devices, member, no_uuid);
	WRITE_ONCE(member->geometry->blocks, 0);
	WRITE_ONCE(member->state, VD_MEMBER_CURRENT);
	WRITE_ONCE(member->standby, false);
	WRITE_ONCE(member->active, NULL);
	WRITE_ONCE(member->device, NULL);
	devices->history.renew = true;
}

void vd_member_bad_supers(struct vd_devices *devices, struct vd_member *member, u8 lagging,
			  u8 damaged)
{
	member->lagging = lagging;
	member->damaged = damaged;
	if (!damaged)
		return;
	DMWARN("%s: a superblock is damaged", member->device->name);
	atomic64_add(hweight_long(damaged), &devices->base->detected);
	atomic64_add(hweight_long(damaged), &member->check_errors);
}

static bool can_leave(struct vd_devices *devices, unsigned int index)
{
	if (vd_member_on_standby(devices, index))
		return true;
	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (i != index && devices->members[i].state != VD_MEMBER_CURRENT)
			return false;
	return vd_format_can_spare(devices->format, index);
}

int vd_member_eject(struct vd_devices *devices, unsigned int index)
{
	struct vd_member *member = &devices->members[index];

	atomic64_inc(&member->write_errors);
	if (!can_leave(devices, index)) {
		DMERR("%s has failed, and holds the only copy of some blocks",
		      member->device->name);
		vd_fail(devices->base, "a device is lost", -EIO);
		return -EIO;
	}
	DMERR("%s has failed; going on without it", member->device->name);
	vd_member_set_state(devices, index, VD_MEMBER_OUT, devices->durable);
	return 0;
}

/* Returns whether @device is a member's, and so the failure still has to be dealt with. */
static bool blame(struct vd_devices *devices, unsigned int index, struct vd_device *device)
{
	if (device == devices->shadow.device) {
		DMERR("%s has failed; it will not replace a device", device->name);
		vd_shadow_set(devices, NULL, 0, NULL);
		count_miss(devices);
		vd_notify(devices->base);
	}
	return device == devices->members[index].active;
}

static int record_miss(struct vd_devices *devices, unsigned int index, u32 holders, vd_gen_t birth)
{
	struct vd_member *member = &devices->members[index];
	bool was_stale = member->state == VD_MEMBER_STALE;
	vd_gen_t good = member->good;

	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (devices->members[i].state == VD_MEMBER_OUT)
			holders &= ~BIT(i);
	if (!holders || vd_failed(devices->base))
		return -EIO;

	if (member->state != VD_MEMBER_OUT)
		vd_member_set_state(devices, index, VD_MEMBER_STALE, vd_gen_add(birth, -1));
	if (was_stale && member->good == good &&
	    !memchr_inv(&devices->super.image->job.resilver, 0, sizeof(struct vd_disk_cursor)))
		return 0;
	return vd_super_write(devices);
}

int vd_member_missed(struct vd_devices *devices, unsigned int member, struct vd_device *device,
		     u32 holders, vd_gen_t birth)
{
	int r = 0;

	mutex_lock(&devices->super_lock);
	if (blame(devices, member, device))
		r = record_miss(devices, member, holders, birth);
	mutex_unlock(&devices->super_lock);
	vd_notify(devices->base);
	return r;
}

static bool has_unflushed(struct vd_member *member)
{
	return atomic_read_acquire(&member->writing) ||
	       atomic64_read(&member->written) != atomic64_read(&member->flushed);
}

int vd_member_retry(struct vd_devices *devices, unsigned int index, struct vd_io *io)
{
	struct vd_member *member = &devices->members[index];

	DMERR_LIMIT("%s: cannot write %s at block %llu (error %d)", io->device->name,
		    vd_kind_name(io->kind), io->block, io->error);
	if (io->error != -ENOSPC)
		atomic64_inc(&member->write_errors);
	if (!io->fua || !has_unflushed(member))
		return vd_io_run(io);

	/* If the write also fails without FUA, it was the write that failed, and not a flush. */
	io->fua = false;
	if (!vd_io_run(io))
		io->error = -ECANCELED;
	io->fua = true;
	return io->error;
}

int vd_member_doubt(struct vd_devices *devices, unsigned int index, struct vd_device *device)
{
	struct vd_member *member = &devices->members[index];
	int r = 0;

	mutex_lock(&devices->super_lock);
	if (blame(devices, index, device)) {
		/* What a resilver has written to it is in doubt too. */
		vd_gen_t good = member->state == VD_MEMBER_CURRENT ? devices->durable :
				member->good;

		r = can_leave(devices, index) ?
		    record_miss(devices, index, U32_MAX, vd_gen_add(good, 1)) :
		    vd_member_eject(devices, index);
	}
	mutex_unlock(&devices->super_lock);
	vd_notify(devices->base);
	return r;
}

/* A flush is never tried again: the device may have dropped what it could not write. */
static int flush_failed(struct vd_devices *devices, unsigned int member, struct vd_device *device)
{
	int r = 0;

	mutex_lock(&devices->super_lock);
	if (blame(devices, member, device))
		r = vd_member_eject(devices, member) ?: vd_super_write(devices);
	mutex_unlock(&devices->super_lock);
	vd_notify(devices->base);
	return r;
}

int vd_members_flush(struct vd_devices *devices)
{
	struct vd_flush *flush = &devices->flush;
	unsigned int count = 0, i, target;
	struct vd_device *targets[2];
	int r = 0;

	for (i = 0; i < devices->nr_members; i++) {
		u64 written = atomic64_read(&devices->members[i].written);

		if (written == atomic64_read(&devices->members[i].flushed))
			continue;
		vd_member_targets(devices, i, targets);
		for (target = 0; target < 2; target++) {
			if (!targets[target])
				continue;
			flush->written[count] = written;
			flush->members[count] = i;
			flush->ios[count++] = (struct vd_io){
				.device = targets[target], .op = VD_FLUSH, .kind = VD_KIND_DATA,
			};
		}
	}
	vd_io_run_all(flush->ios, count);

	for (i = 0; i < count && !r; i++)
		if (flush->ios[i].error)
			r = flush_failed(devices, flush->members[i], flush->ios[i].device);
	for (i = 0; i < count && !r; i++)
		atomic64_set(&devices->members[flush->members[i]].flushed, flush->written[i]);
	return r ?: vd_failed(devices->base) ? -EIO : 0;
}

bool vd_members_behind(struct vd_devices *devices, vd_gen_t *good)
{
	bool behind = READ_ONCE(devices->shadow.device);

	*good = behind ? READ_ONCE(devices->shadow.good) : vd_gen(VD_MAX_GENERATION);
	for (unsigned int i = 0; i < devices->nr_members; i++) {
		if (READ_ONCE(devices->members[i].state) == VD_MEMBER_STALE) {
			*good = vd_gen_min(*good, READ_ONCE(devices->members[i].good));
			behind = true;
		}
	}
	return behind;
}

bool vd_members_any(struct vd_devices *devices, enum vd_member_state state)
{
	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (READ_ONCE(devices->members[i].state) == state)
			return true;
	return false;
}

u32 vd_members_in_use(struct vd_devices *devices)
{
	u32 members = 0;

	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (READ_ONCE(devices->members[i].active) &&
		    READ_ONCE(devices->members[i].state) != VD_MEMBER_OUT)
			members |= BIT(i);
	return members;
}

u32 vd_members_begin_move(struct vd_devices *devices)
{
	u32 members;

	mutex_lock(&devices->super_lock);
	devices->moving = true;
	members = vd_members_in_use(devices);
	mutex_unlock(&devices->super_lock);
	return members;
}

void vd_members_end_move(struct vd_devices *devices, vd_gen_t generation)
{
	mutex_lock(&devices->super_lock);
	devices->moving = false;
	if (generation)
		devices->moved = generation;
	mutex_unlock(&devices->super_lock);
}

u64 vd_members_begin_pass(struct vd_devices *devices)
{
	u64 misses;

	mutex_lock(&devices->super_lock);
	for (unsigned int i = 0; i < VD_MAX_DEVICES; i++)
		devices->members[i].owed = NOTHING_OWED;
	devices->shadow.owed = NOTHING_OWED;
	misses = devices->misses;
	mutex_unlock(&devices->super_lock);
	return misses;
}

/* A device keeps all that it had before the pass, so @owed never goes below @good. */
static void owe(struct vd_devices *devices, vd_gen_t *owed, vd_gen_t good, vd_gen_t birth)
{
	vd_gen_t before = vd_gen_min(vd_gen_add(birth, -1), devices->durable);

	*owed = vd_gen_min(*owed, vd_gen_after(good, before) ? good : before);
	count_miss(devices);
}

void vd_member_owe(struct vd_devices *devices, unsigned int index, bool to_shadow, vd_gen_t birth)
{
	struct vd_member *member = &devices->members[index];
	struct vd_shadow *shadow = &devices->shadow;

	mutex_lock(&devices->super_lock);
	if (to_shadow && shadow->device && shadow->member == index)
		owe(devices, &shadow->owed, shadow->good, birth);
	else if (!to_shadow && member->state == VD_MEMBER_STALE)
		owe(devices, &member->owed, member->good, birth);
	mutex_unlock(&devices->super_lock);
}

static void promote_shadow(struct vd_devices *devices)
{
	struct vd_shadow *shadow = &devices->shadow;
	struct vd_member *member = &devices->members[shadow->member];

	DMINFO("%s has replaced %s", shadow->device->name, member->device->name);
	spin_lock(&shadow->lock);
	WRITE_ONCE(member->device, shadow->device);
	WRITE_ONCE(member->active, shadow->device);
	WRITE_ONCE(shadow->device, NULL);
	spin_unlock(&shadow->lock);

	vd_member_renew(devices, member, shadow->uuid);
	WRITE_ONCE(member->state, VD_MEMBER_CURRENT);
}

int vd_members_end_pass(struct vd_devices *devices)
{
	struct vd_shadow *shadow = &devices->shadow;
	struct vd_member *member;
	int r;

	mutex_lock(&devices->super_lock);
	for (member = devices->members; member < devices->members + devices->nr_members; member++) {
		if (member->state != VD_MEMBER_STALE)
			continue;
		if (member->owed == NOTHING_OWED)
			WRITE_ONCE(member->state, VD_MEMBER_CURRENT);
		else
			WRITE_ONCE(member->good, member->owed);
	}
	if (shadow->device && shadow->owed == NOTHING_OWED)
		promote_shadow(devices);
	else if (shadow->device)
		WRITE_ONCE(shadow->good, shadow->owed);
	r = vd_super_write(devices);
	mutex_unlock(&devices->super_lock);
	return r;
}
