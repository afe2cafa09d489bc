// SPDX-License-Identifier: GPL-2.0
#include <linux/ktime.h>

#include "devices.h"

void vd_super_decode(struct vd_devices *devices)
{
	struct vd_disk_super *super = devices->super.image;

	memset(&super->members[super->nr_members], 0,
	       (VD_MAX_DEVICES - super->nr_members) * sizeof(super->members[0]));
	vd_history_decode(&devices->history, super);
	devices->durable = vd_gen(le64_to_cpu(super->generation));
	devices->moved = vd_gen(le64_to_cpu(super->moved));
	devices->nr_members = super->nr_members;
	for (unsigned int i = 0; i < devices->nr_members; i++) {
		const struct vd_disk_member *raw = &super->members[i];
		struct vd_member *member = &devices->members[i];

		memcpy(member->uuid, raw->uuid, VD_UUID_SIZE);
		member->state = le16_to_cpu(raw->state);
		member->good = vd_gen(le64_to_cpu(raw->good));
		member->owed = vd_gen(VD_MAX_GENERATION);
		member->left_epoch = le64_to_cpu(raw->left_epoch);
		member->places[1] = VD_SUPER_FAR;
		member->standby = i >= 2 && (le16_to_cpu(super->standby) & BIT(i));
		member->past_errors = le32_to_cpu(super->errors[i]);
	}
}

static void encode_members(struct vd_devices *devices, struct vd_disk_super *super)
{
	super->nr_members = devices->nr_members;
	super->standby = 0;
	super->moved = cpu_to_le64(vd_gen_number(devices->moved));
	super->incompat &= ~cpu_to_le32(VD_INCOMPAT_SPARE);
	for (unsigned int i = 0; i < devices->nr_members; i++) {
		const struct vd_member *member = &devices->members[i];
		struct vd_disk_member *raw = &super->members[i];

		if (vd_member_is_gap(member)) {
			memset(raw, 0, sizeof(*raw));
			super->errors[i] = 0;
			continue;
		}
		memcpy(raw->uuid, member->uuid, VD_UUID_SIZE);
		vd_geometry_encode(member->geometry, raw);
		raw->state = cpu_to_le16(member->state);
		raw->good = cpu_to_le64(vd_gen_number(member->good));
		raw->left_epoch = cpu_to_le64(member->left_epoch);
		if (member->state != VD_MEMBER_OUT && memchr(member->places, VD_SUPER_SPARE, 2))
			super->incompat |= cpu_to_le32(VD_INCOMPAT_SPARE);
		super->standby |= cpu_to_le16(member->standby << i);
		super->errors[i] = cpu_to_le32(min_t(u64, vd_member_total_errors(member), U32_MAX));
	}
}

static int prepare_copy(struct vd_devices *devices, unsigned int index, unsigned int copy,
			unsigned int slot)
{
	struct vd_member *member = &devices->members[index];
	struct vd_super *super = &devices->super;

	super->members[slot] = index;
	super->ios[slot] = (struct vd_io){
		.device = member->active,
		.op = VD_WRITE,
		.fua = true,
		.kind = VD_KIND_SUPERBLOCK,
		.copy = copy,
		.block = vd_super_block(member->geometry->far, member->places[copy]),
		.count = 1,
		.buffers = &super->buffers[slot],
	};
	memcpy(super->buffers[slot], super->image, VD_BLOCK_SIZE);
	return vd_super_seal(&devices->format->crypto, super->buffers[slot], index,
			     super->ios[slot].block);
}

static int verify_written(void *block, void *written)
{
	return memcmp(block, written, VD_BLOCK_SIZE) ? -EILSEQ : 0;
}

/* A lost write of a superblock leaves a valid older one, so only reading it back reveals it. */
static bool was_lost(struct vd_devices *devices, const struct vd_io *write)
{
	const struct vd_disk_super *found = devices->ping_buffer;
	struct vd_io io = *write;
	bool lost;

	io.op = VD_READ;
	io.fua = false;
	io.buffers = &devices->ping_buffer;
	mutex_lock(&devices->ping_lock);
	lost = vd_io_insist(&io, verify_written, write->buffers[0]) == -EILSEQ &&
	       le64_to_cpu(found->magic) == VD_SUPER_MAGIC &&
	       found->checksum == vd_super_checksum(found);
	mutex_unlock(&devices->ping_lock);
	return lost;
}

/* Makes sure of a write that has ended, with one more try for an error and one for a loss. */
static int confirm_copy(struct vd_devices *devices, unsigned int slot)
{
	unsigned int index = devices->super.members[slot];
	struct vd_io *io = &devices->super.ios[slot];
	int r = io->error ? vd_member_retry(devices, index, io) : 0;

	if (r || !was_lost(devices, io))
		return r;
	DMERR_LIMIT("%s has dropped the write of a superblock", io->device->name);
	atomic64_inc(&devices->members[index].write_errors);
	r = vd_io_run(io) ? vd_member_retry(devices, index, io) : 0;
	return r ?: was_lost(devices, io) ? -EIO : 0;
}

/*
 * A copy that the device refuses moves to the one of the three places that is not in use.
 * -EAGAIN: it has, and the next superblock is to say so.
 */
static int settle_copy(struct vd_devices *devices, unsigned int slot)
{
	unsigned int index = devices->super.members[slot], copy = devices->super.ios[slot].copy;
	u8 *places = devices->members[index].places;
	int r = confirm_copy(devices, slot);

	if (!r || r == -ECANCELED)
		return r ? -EIO : 0;
	places[copy] = VD_SUPER_NEAR + VD_SUPER_FAR + VD_SUPER_SPARE - places[0] - places[1];
	r = prepare_copy(devices, index, copy, slot);
	if (r)
		return r;
	vd_io_run(&devices->super.ios[slot]);
	if (confirm_copy(devices, slot))
		return -EIO;
	return devices->super.image->incompat & cpu_to_le32(VD_INCOMPAT_SPARE) ? 0 : -EAGAIN;
}

/*
 * One copy on each device, so that the other is whole if this one tears.
 * -EAGAIN: the members have changed. With one superblock only, a torn write could take
 * the store back to blocks that have been reused, so a device must take both.
 */
static int write_round(struct vd_devices *devices, unsigned int round, bool lagging_only)
{
	struct vd_super *super = &devices->super;
	unsigned int count = 0, i;
	int r = 0;

	for (i = 0; i < devices->nr_members && !r; i++) {
		struct vd_member *member = &devices->members[i];
		unsigned int copy = round ^ member->joining;

		if (member->state != VD_MEMBER_OUT && !vd_member_is_gap(member) &&
		    (!lagging_only || member->lagging & BIT(copy)))
			r = prepare_copy(devices, i, copy, count++);
	}
	if (r)
		return r;

	vd_io_run_all(super->ios, count);
	for (i = 0; i < count && r != -EIO; i++) {
		int settled = settle_copy(devices, i);

		if (settled && settled != -EAGAIN)
			settled = vd_member_eject(devices, super->members[i]) ?: -EAGAIN;
		r = settled ?: r;
	}
	return r;
}

/*
 * After an ejection the others still get their second copy. If the next image tore
 * the first, such a device would else be two behind, and count as out of date.
 */
static int write_rounds(struct vd_devices *devices, bool lagging_only)
{
	int r;

	lockdep_assert_held(&devices->super_lock);
	if (vd_failed(devices->base))
		return -EIO;
	r = write_round(devices, 0, lagging_only);
	if (r && r != -EAGAIN)
		return r;
	return write_round(devices, 1, lagging_only) ?: r;
}

int vd_super_catch_up(struct vd_devices *devices)
{
	int r = write_rounds(devices, true);

	if (r == -EAGAIN)
		r = 0;
	for (unsigned int i = 0; i < devices->nr_members && !r; i++) {
		struct vd_member *member = &devices->members[i];

		if (member->state != VD_MEMBER_OUT)
			atomic64_add(hweight_long(member->damaged), &devices->base->healed);
		member->lagging = 0;
		member->damaged = 0;
	}
	return r;
}

static u8 find_bad_copies(struct vd_devices *devices, struct vd_member *member)
{
	struct vd_sighting sighting;
	bool current_one;
	int r;

	r = vd_super_find(member->active, devices->format->cipher ? &devices->format->crypto :
			  NULL, &sighting, NULL);
	if (r)
		return r == -ENOMEM ? 0 : BIT(0) | BIT(1);
	current_one = !sighting.is_label &&
		      vd_super_same_state(sighting.block, devices->super.image);
	kfree(sighting.block);
	if (current_one)
		memcpy(member->places, sighting.places, sizeof(member->places));
	return current_one ? sighting.lagging : BIT(0) | BIT(1);
}

int vd_super_scrub(struct vd_devices *devices)
{
	struct vd_member *member;
	int r;

	mutex_lock(&devices->super_lock);
	for (member = devices->members; member < devices->members + devices->nr_members; member++) {
		u8 bad = member->active ? find_bad_copies(devices, member) : 0;

		vd_member_bad_supers(devices, member, bad, bad);
	}
	r = vd_super_catch_up(devices);
	mutex_unlock(&devices->super_lock);
	return r;
}

int vd_super_write(struct vd_devices *devices)
{
	struct vd_disk_super *image = devices->super.image;
	int r;

	do {
		vd_history_advance(devices, image);
		encode_members(devices, image);
		image->written = cpu_to_le64(ktime_get_real_seconds());
		/* The resilver may already have passed a block that a member has just missed. */
		if (vd_members_missed_more(devices))
			memset(&image->job.resilver, 0, sizeof(image->job.resilver));
		r = write_rounds(devices, false);
	} while (r == -EAGAIN);
	if (r) {
		vd_fail(devices->base, "the superblocks cannot be written", r);
		return r;
	}

	/* Writes may skip a device only now that its absence is on record. */
	for (unsigned int i = 0; i < devices->nr_members; i++) {
		struct vd_member *member = &devices->members[i];

		member->joining = false;
		if (member->state == VD_MEMBER_OUT && member->active) {
			WRITE_ONCE(member->active, NULL);
			vd_notify(devices->base);
		}
	}
	return 0;
}

void vd_super_draft(struct vd_devices *devices, struct vd_disk_super *super)
{
	mutex_lock(&devices->super_lock);
	*super = *devices->super.image;
	memcpy(super->anchor_issued, devices->history.anchor_issued, VD_MAC_SIZE);
	mutex_unlock(&devices->super_lock);
}

int vd_super_commit(struct vd_devices *devices, const struct vd_disk_super *super)
{
	int r;

	mutex_lock(&devices->super_lock);
	*devices->super.image = *super;
	if (READ_ONCE(devices->departing))
		vd_member_remove(devices, __ffs(devices->departing));
	WRITE_ONCE(devices->departing, 0);
	r = vd_super_write(devices);
	if (!r)
		WRITE_ONCE(devices->durable, vd_gen(le64_to_cpu(super->generation)));
	mutex_unlock(&devices->super_lock);
	return r;
}
