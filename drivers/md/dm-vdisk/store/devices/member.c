// SPDX-License-Identifier: GPL-2.0
#include "../internal.h"

#define PROBE_TRIES	4
#define NOTHING_OWED	vd_gen(VD_MAX_GENERATION)

void vd_member_targets(struct vd_store *store, unsigned int member, struct vd_device *targets[2])
{
	struct vd_shadow *shadow = &store->shadow;

	spin_lock(&shadow->lock);
	targets[0] = READ_ONCE(store->members[member].active);
	targets[1] = shadow->member == member ? shadow->device : NULL;
	spin_unlock(&shadow->lock);
}

bool vd_member_answers(struct vd_store *store, unsigned int member, struct vd_device *device)
{
	unsigned int try;
	int r = -EIO;

	mutex_lock(&store->probe.lock);
	for (try = 0; try < PROBE_TRIES && r; try++)
		r = vd_device_rw(device, VD_READ, VD_KIND_SUPERBLOCK, try % 2,
				 try % 2 ? store->members[member].geometry.far : 0, 1,
				 store->probe.buffer);
	mutex_unlock(&store->probe.lock);
	return !r;
}

bool vd_members_answer(struct vd_store *store)
{
	struct vd_device *device;
	unsigned int i;

	for (i = 0; i < store->nr_members; i++) {
		device = READ_ONCE(store->members[i].active);
		if (device && !vd_member_answers(store, i, device))
			return false;
	}
	return true;
}

static void count_miss(struct vd_store *store)
{
	WRITE_ONCE(store->misses, store->misses + 1);
}

void vd_shadow_set(struct vd_store *store, struct vd_device *device, unsigned int member,
		   const u8 *uuid)
{
	struct vd_shadow *shadow = &store->shadow;

	lockdep_assert_held(&store->super_lock);
	spin_lock(&shadow->lock);
	WRITE_ONCE(shadow->device, device);
	shadow->member = member;
	spin_unlock(&shadow->lock);
	if (device) {
		memcpy(shadow->uuid, uuid, VD_UUID_SIZE);
		WRITE_ONCE(shadow->good, vd_gen(0));
		shadow->owed = vd_gen(0);
		count_miss(store);
	}
}

void vd_member_set_state(struct vd_store *store, unsigned int index, enum vd_member_state state,
			 vd_gen_t good)
{
	struct vd_member *member = &store->members[index];

	lockdep_assert_held(&store->super_lock);
	if (member->state == VD_MEMBER_CURRENT)
		WRITE_ONCE(member->good, store->durable);
	WRITE_ONCE(member->good, vd_gen_min(member->good, good));
	member->owed = vd_gen_min(member->owed, vd_gen_min(good, store->durable));
	if (state == VD_MEMBER_OUT && member->state != VD_MEMBER_OUT) {
		member->left_epoch = store->history.epoch;
		store->history.renew = true;
	}
	WRITE_ONCE(member->state, state);
	count_miss(store);
}

void vd_member_renew(struct vd_store *store, struct vd_member *member, const u8 *uuid)
{
	lockdep_assert_held(&store->super_lock);
	memcpy(member->uuid, uuid, VD_UUID_SIZE);
	member->joining = true;
	member->places[0] = VD_SUPER_NEAR;
	member->places[1] = VD_SUPER_FAR;
	WRITE_ONCE(member->refusal, 0);
	WRITE_ONCE(member->past_errors, 0);
	atomic64_set(&member->read_errors, 0);
	atomic64_set(&member->write_errors, 0);
	atomic64_set(&member->check_errors, 0);

	mutex_lock(&store->alloc.lock);
	vd_bad_forget(store, member - store->members);
	mutex_unlock(&store->alloc.lock);
}

bool vd_member_on_standby(struct vd_store *store, unsigned int index)
{
	bool empty;

	if (!READ_ONCE(store->members[index].standby))
		return false;
	mutex_lock(&store->alloc.lock);
	empty = !vd_zones_used(store, index);
	mutex_unlock(&store->alloc.lock);
	return empty;
}

void vd_member_bad_supers(struct vd_store *store, struct vd_member *member, u8 lagging, u8 damaged)
{
	member->lagging = lagging;
	member->damaged = damaged;
	if (!damaged)
		return;
	DMWARN("%s: a superblock is damaged", member->device->name);
	atomic64_add(hweight_long(damaged), &store->detected);
	atomic64_add(hweight_long(damaged), &member->check_errors);
}

static bool can_leave(struct vd_store *store, unsigned int index)
{
	unsigned int i;

	if (vd_member_on_standby(store, index))
		return true;
	for (i = 0; i < store->nr_members; i++)
		if (i != index && store->members[i].state != VD_MEMBER_CURRENT)
			return false;
	return store->spread;
}

int vd_member_eject(struct vd_store *store, unsigned int index)
{
	struct vd_member *member = &store->members[index];

	atomic64_inc(&member->write_errors);
	if (!can_leave(store, index)) {
		DMERR("%s has failed, and holds the only copy of some blocks",
		      member->device->name);
		vd_store_fail(store, "a device is lost", -EIO);
		return -EIO;
	}
	DMERR("%s has failed; going on without it", member->device->name);
	vd_member_set_state(store, index, VD_MEMBER_OUT, store->durable);
	return 0;
}

/* Returns whether @device is a member's, and so the failure still has to be dealt with. */
static bool blame(struct vd_store *store, unsigned int index, struct vd_device *device)
{
	if (device == store->shadow.device) {
		DMERR("%s has failed; it will not replace a device", device->name);
		vd_shadow_set(store, NULL, 0, NULL);
		count_miss(store);
		vd_notify(store);
	}
	return device == store->members[index].active;
}

static int record_miss(struct vd_store *store, unsigned int index, u32 holders, vd_gen_t birth)
{
	struct vd_member *member = &store->members[index];
	bool on_record = member->state == VD_MEMBER_STALE && vd_gen_after(birth, member->good) &&
			 !memchr_inv(&store->super.image->job.resilver, 0,
				     sizeof(struct vd_disk_cursor));
	unsigned int i;

	for (i = 0; i < store->nr_members; i++)
		if (store->members[i].state == VD_MEMBER_OUT)
			holders &= ~BIT(i);
	if (!holders || vd_store_failed(store))
		return -EIO;

	if (member->state != VD_MEMBER_OUT)
		vd_member_set_state(store, index, VD_MEMBER_STALE, vd_gen_add(birth, -1));
	return on_record ? 0 : vd_super_write(store);
}

int vd_member_missed(struct vd_store *store, unsigned int member, struct vd_device *device,
		     u32 holders, vd_gen_t birth)
{
	int r = 0;

	mutex_lock(&store->super_lock);
	if (blame(store, member, device))
		r = record_miss(store, member, holders, birth);
	mutex_unlock(&store->super_lock);
	vd_notify(store);
	return r;
}

static bool has_unflushed(struct vd_member *member)
{
	return atomic_read_acquire(&member->writing) ||
	       atomic64_read(&member->written) != atomic64_read(&member->flushed);
}

int vd_member_retry(struct vd_store *store, unsigned int index, struct vd_io *io)
{
	struct vd_member *member = &store->members[index];

	DMERR_LIMIT("%s: cannot write %s at block %llu (error %d)", io->device->name,
		    vd_kind_name(io->kind), io->block, io->error);
	if (io->error != -ENOSPC)
		atomic64_inc(&member->write_errors);
	if (!io->fua || !has_unflushed(member))
		return vd_io_run(io);

	/* If the write fails by itself too, it never came to the flush. */
	io->fua = false;
	if (!vd_io_run(io))
		io->error = -ECANCELED;
	io->fua = true;
	return io->error;
}

int vd_member_doubt(struct vd_store *store, unsigned int index, struct vd_device *device)
{
	struct vd_member *member = &store->members[index];
	int r = 0;

	mutex_lock(&store->super_lock);
	if (blame(store, index, device)) {
		/* What a resilver has written to it is in doubt too. */
		vd_gen_t good = member->state == VD_MEMBER_CURRENT ? store->durable : member->good;

		r = can_leave(store, index) ? record_miss(store, index, U32_MAX, vd_gen_add(good, 1)) :
					      vd_member_eject(store, index);
	}
	mutex_unlock(&store->super_lock);
	vd_notify(store);
	return r;
}

/* A flush is never tried again: the device may have dropped what it could not write. */
static int flush_failed(struct vd_store *store, unsigned int member, struct vd_device *device)
{
	int r = 0;

	mutex_lock(&store->super_lock);
	if (blame(store, member, device))
		r = vd_member_eject(store, member) ?: vd_super_write(store);
	mutex_unlock(&store->super_lock);
	vd_notify(store);
	return r;
}

int vd_members_flush(struct vd_store *store)
{
	struct vd_flush *flush = &store->flush;
	unsigned int count = 0, i, target;
	struct vd_device *targets[2];
	int r = 0;

	lockdep_assert_held(&store->flush_lock);
	for (i = 0; i < store->nr_members; i++) {
		u64 written = atomic64_read(&store->members[i].written);

		if (written == atomic64_read(&store->members[i].flushed))
			continue;
		vd_member_targets(store, i, targets);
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
			r = flush_failed(store, flush->members[i], flush->ios[i].device);
	for (i = 0; i < count && !r; i++)
		atomic64_set(&store->members[flush->members[i]].flushed, flush->written[i]);
	return r ?: vd_store_failed(store) ? -EIO : 0;
}

bool vd_members_behind(struct vd_store *store, vd_gen_t *good)
{
	bool behind = READ_ONCE(store->shadow.device);
	unsigned int i;

	*good = behind ? READ_ONCE(store->shadow.good) : vd_gen(VD_MAX_GENERATION);
	for (i = 0; i < store->nr_members; i++) {
		if (READ_ONCE(store->members[i].state) == VD_MEMBER_STALE) {
			*good = vd_gen_min(*good, READ_ONCE(store->members[i].good));
			behind = true;
		}
	}
	return behind;
}

bool vd_members_stale(struct vd_store *store)
{
	unsigned int i;

	for (i = 0; i < store->nr_members; i++)
		if (READ_ONCE(store->members[i].state) == VD_MEMBER_STALE)
			return true;
	return false;
}

u64 vd_members_begin_pass(struct vd_store *store)
{
	unsigned int i;
	u64 misses;

	mutex_lock(&store->super_lock);
	for (i = 0; i < VD_MAX_DEVICES; i++)
		store->members[i].owed = NOTHING_OWED;
	store->shadow.owed = NOTHING_OWED;
	misses = store->misses;
	mutex_unlock(&store->super_lock);
	return misses;
}

/* What it held before the pass, it still holds. */
static void owe(struct vd_store *store, vd_gen_t *owed, vd_gen_t good, vd_gen_t birth)
{
	vd_gen_t before = vd_gen_min(vd_gen_add(birth, -1), store->durable);

	*owed = vd_gen_min(*owed, vd_gen_after(good, before) ? good : before);
	count_miss(store);
}

void vd_member_owe(struct vd_store *store, unsigned int index, bool to_shadow, vd_gen_t birth)
{
	struct vd_member *member = &store->members[index];
	struct vd_shadow *shadow = &store->shadow;

	mutex_lock(&store->super_lock);
	if (to_shadow && shadow->device && shadow->member == index)
		owe(store, &shadow->owed, shadow->good, birth);
	else if (!to_shadow && member->state == VD_MEMBER_STALE)
		owe(store, &member->owed, member->good, birth);
	mutex_unlock(&store->super_lock);
}

static void promote_shadow(struct vd_store *store)
{
	struct vd_shadow *shadow = &store->shadow;
	struct vd_member *member = &store->members[shadow->member];

	DMINFO("%s has replaced %s", shadow->device->name, member->device->name);
	spin_lock(&shadow->lock);
	WRITE_ONCE(member->device, shadow->device);
	WRITE_ONCE(member->active, shadow->device);
	WRITE_ONCE(shadow->device, NULL);
	spin_unlock(&shadow->lock);

	vd_member_renew(store, member, shadow->uuid);
	WRITE_ONCE(member->state, VD_MEMBER_CURRENT);
}

int vd_members_end_pass(struct vd_store *store)
{
	struct vd_shadow *shadow = &store->shadow;
	struct vd_member *member;
	int r;

	mutex_lock(&store->super_lock);
	for (member = store->members; member < store->members + store->nr_members; member++) {
		if (member->state != VD_MEMBER_STALE)
			continue;
		if (member->owed == NOTHING_OWED)
			WRITE_ONCE(member->state, VD_MEMBER_CURRENT);
		else
			WRITE_ONCE(member->good, member->owed);
	}
	if (shadow->device && shadow->owed == NOTHING_OWED)
		promote_shadow(store);
	else if (shadow->device)
		WRITE_ONCE(shadow->good, shadow->owed);
	r = vd_super_write(store);
	mutex_unlock(&store->super_lock);
	return r;
}
