// SPDX-License-Identifier: GPL-2.0
#include <asm/byteorder.h>
#include <linux/ktime.h>

#include "../internal.h"

int vd_super_seal(struct vd_crypto *crypto, struct vd_disk_super *super, unsigned int member,
		  u64 block)
{
	int r = 0;

	super->this_member = member;
	super->this_block = cpu_to_le64(block);
	super->checksum = 0;
	if (super->cipher)
		r = vd_crypto_sign_block(crypto, super);
	super->checksum = vd_super_checksum(super);
	return r;
}

static void decode_members(struct vd_store *store, const struct vd_disk_super *super)
{
	unsigned int i;

	store->nr_members = super->nr_members;
	for (i = 0; i < store->nr_members; i++) {
		const struct vd_disk_member *raw = &super->members[i];
		struct vd_member *member = &store->members[i];

		memcpy(member->uuid, raw->uuid, VD_UUID_SIZE);
		vd_geometry_decode(raw, &member->geometry);
		member->state = le16_to_cpu(raw->state);
		member->good = vd_gen(le64_to_cpu(raw->good));
		member->owed = vd_gen(VD_MAX_GENERATION);
		member->left_epoch = le64_to_cpu(raw->left_epoch);
		member->places[1] = VD_SUPER_FAR;
		member->standby = i >= 2 && (le16_to_cpu(super->standby) & BIT(i));
		member->past_errors = le32_to_cpu(super->errors[i]);
		store->space.roots.entries[i] = raw->space;
	}
	store->space.roots.generation = store->durable;
	store->space.roots.blocks = le64_to_cpu(super->space_blocks);
	store->map.index_blocks = store->space.roots.blocks;
}

static void encode_members(struct vd_store *store, struct vd_disk_super *super)
{
	unsigned int i;

	super->nr_members = store->nr_members;
	super->standby = 0;
	super->incompat &= ~cpu_to_le32(VD_INCOMPAT_SPARE);
	for (i = 0; i < store->nr_members; i++) {
		const struct vd_member *member = &store->members[i];
		struct vd_disk_member *raw = &super->members[i];

		memcpy(raw->uuid, member->uuid, VD_UUID_SIZE);
		vd_geometry_encode(&member->geometry, raw);
		raw->state = cpu_to_le16(member->state);
		raw->good = cpu_to_le64(vd_gen_number(member->good));
		raw->left_epoch = cpu_to_le64(member->left_epoch);
		if (member->state != VD_MEMBER_OUT && memchr(member->places, VD_SUPER_SPARE, 2))
			super->incompat |= cpu_to_le32(VD_INCOMPAT_SPARE);
		super->standby |= cpu_to_le16(member->standby << i);
		super->errors[i] = cpu_to_le32(min_t(u64, vd_member_total_errors(member), U32_MAX));
	}
}

void vd_super_decode(struct vd_store *store)
{
	struct vd_disk_super *super = store->super.image;
	u32 flags = le32_to_cpu(super->flags);
	struct vd_log *log = &store->log;

	memcpy(store->uuid, super->uuid, VD_UUID_SIZE);
	memcpy(store->super.public_uuid, vd_super_uuid(super), VD_UUID_SIZE);
	memcpy(store->super.properties_digest, super->properties_digest, VD_DIGEST_SIZE);
	store->copies = super->copies;
	store->sector_size = 1U << super->sector_shift;
	store->checksum = super->checksum_type;
	store->cipher = super->cipher;
	store->spread = flags & VD_FLAG_SPREAD;
	store->clean = flags & VD_FLAG_CLEAN;
	store->flags = flags & (VD_FLAG_UNFINISHED | VD_FLAG_SCRATCH | VD_FLAG_LEAKED);
	store->size = le64_to_cpu(super->size);
	store->backing_size = le64_to_cpu(super->backing_size);
	store->backing_print = le64_to_cpu(super->backing_print);
	store->durable = vd_gen(le64_to_cpu(super->generation));
	store->map.generation = vd_gen_add(store->durable, VD_GENERATION_GAP);

	memset(&super->members[super->nr_members], 0,
	       (VD_MAX_DEVICES - super->nr_members) * sizeof(super->members[0]));
	decode_members(store, super);
	vd_tree_decode(store, &super->map, store->durable, &store->map.live);

	log->address[0] = vd_super_log_address(super, 0);
	log->address[1] = vd_super_log_address(super, 1);
	log->blocks = le16_to_cpu(super->log_blocks);
	log->chain = le64_to_cpu(super->log_chain);
	log->start = le64_to_cpu(super->log_start);
	log->next = log->start;

	vd_history_decode(&store->history, super);
	vd_merge_decode(store, &super->merge);
	vd_job_decode(&store->job, &super->job);
	vd_lost_decode(store, super);
}

void vd_super_encode(struct vd_store *store, struct vd_disk_super *super)
{
	lockdep_assert_held(&store->map.lock);
	super->flags = cpu_to_le32(store->flags | (store->spread ? VD_FLAG_SPREAD : 0) |
				   (READ_ONCE(store->clean) ? VD_FLAG_CLEAN : 0));
	super->generation = cpu_to_le64(vd_gen_number(store->map.generation));
	super->size = cpu_to_le64(store->size);
	super->nr_snapshots = cpu_to_le16(store->snapshots.count);
	super->log_chain = cpu_to_le64(store->log.chain);
	super->log_start = cpu_to_le64(vd_log_cut(&store->log));
	memcpy(super->anchor_issued, store->history.anchor_issued, VD_MAC_SIZE);
	memcpy(super->properties_digest, store->super.properties_digest, VD_DIGEST_SIZE);
	if (memcmp(store->super.public_uuid, vd_super_uuid(super), VD_UUID_SIZE)) {
		super->incompat |= cpu_to_le32(VD_INCOMPAT_NEW_UUID);
		memcpy(super->new_uuid, store->super.public_uuid, VD_UUID_SIZE);
	}

	vd_tree_encode(store, &store->map.live, &super->map);
	vd_merge_encode(store, &super->merge);
	vd_job_encode(&store->job, &super->job);
	vd_lost_encode(store, super);
}

static void set_uuid(struct vd_store *store, void *uuid)
{
	memcpy(store->super.public_uuid, uuid, VD_UUID_SIZE);
}

int vd_store_set_uuid(struct vd_store *store, const u8 *uuid, struct vd_error *err)
{
	return vd_store_change(store, NULL, set_uuid, (void *)uuid, err);
}

void vd_store_properties_digest(struct vd_store *store, u8 *digest)
{
	mutex_lock(&store->map.lock);
	memcpy(digest, store->super.properties_digest, VD_DIGEST_SIZE);
	mutex_unlock(&store->map.lock);
}

static void set_digest(struct vd_store *store, void *digest)
{
	memcpy(store->super.properties_digest, digest, VD_DIGEST_SIZE);
}

int vd_store_pin_properties(struct vd_store *store, const u8 *digest, struct vd_error *err)
{
	if (!memchr_inv(digest, 0, VD_DIGEST_SIZE))
		return vd_explain(err, -EINVAL, "Invalid digest",
				  "the digest of the properties can be replaced, but not removed");
	return vd_store_change(store, NULL, set_digest, (void *)digest, err);
}

static int prepare_copy(struct vd_store *store, unsigned int index, unsigned int copy,
			unsigned int slot)
{
	struct vd_member *member = &store->members[index];
	struct vd_super *super = &store->super;

	super->members[slot] = index;
	super->ios[slot] = (struct vd_io){
		.device = member->active,
		.op = VD_WRITE,
		.fua = true,
		.kind = VD_KIND_SUPERBLOCK,
		.copy = copy,
		.block = vd_super_block(member->geometry.far, member->places[copy]),
		.count = 1,
		.buffers = &super->buffers[slot],
	};
	memcpy(super->buffers[slot], super->image, VD_BLOCK_SIZE);
	return vd_super_seal(&store->crypto, super->buffers[slot], index, super->ios[slot].block);
}

static int verify_written(void *block, void *written)
{
	return memcmp(block, written, VD_BLOCK_SIZE) ? -EILSEQ : 0;
}

/* Any other lost write fails a check later. This one leaves a valid superblock behind. */
static bool was_lost(struct vd_store *store, const struct vd_io *write)
{
	const struct vd_disk_super *found = store->probe.buffer;
	struct vd_io io = *write;
	bool lost;

	io.op = VD_READ;
	io.fua = false;
	io.buffers = &store->probe.buffer;
	mutex_lock(&store->probe.lock);
	lost = vd_io_insist(&io, verify_written, write->buffers[0]) == -EILSEQ &&
	       le64_to_cpu(found->magic) == VD_SUPER_MAGIC &&
	       found->checksum == vd_super_checksum(found);
	mutex_unlock(&store->probe.lock);
	return lost;
}

/* Makes sure of a write that has ended, with one more try for an error and one for a loss. */
static int confirm_copy(struct vd_store *store, unsigned int slot)
{
	unsigned int index = store->super.members[slot];
	struct vd_io *io = &store->super.ios[slot];
	int r = io->error ? vd_member_retry(store, index, io) : 0;

	if (r || !was_lost(store, io))
		return r;
	DMERR_LIMIT("%s has dropped the write of a superblock", io->device->name);
	atomic64_inc(&store->members[index].write_errors);
	r = vd_io_run(io) ? vd_member_retry(store, index, io) : 0;
	return r ?: was_lost(store, io) ? -EIO : 0;
}

/*
 * A copy that the device refuses moves to the one of the three places that is not in use.
 * -EAGAIN: it has, and the next superblock is to say so.
 */
static int settle_copy(struct vd_store *store, unsigned int slot)
{
	unsigned int index = store->super.members[slot], copy = store->super.ios[slot].copy;
	u8 *places = store->members[index].places;
	int r = confirm_copy(store, slot);

	if (!r || r == -ECANCELED)
		return r ? -EIO : 0;
	places[copy] = VD_SUPER_NEAR + VD_SUPER_FAR + VD_SUPER_SPARE - places[0] - places[1];
	r = prepare_copy(store, index, copy, slot);
	if (r)
		return r;
	vd_io_run(&store->super.ios[slot]);
	if (confirm_copy(store, slot))
		return -EIO;
	return store->super.image->incompat & cpu_to_le32(VD_INCOMPAT_SPARE) ? 0 : -EAGAIN;
}

/*
 * One copy on each device, so that the other is whole if this one tears.
 * -EAGAIN: the members have changed. With one superblock only, a torn write could take
 * the store back to blocks that have been reused, so a device must take both.
 */
static int write_round(struct vd_store *store, unsigned int round, bool lagging_only)
{
	struct vd_super *super = &store->super;
	unsigned int count = 0, i;
	int r = 0;

	for (i = 0; i < store->nr_members && !r; i++) {
		struct vd_member *member = &store->members[i];
		unsigned int copy = round ^ member->joining;

		if (member->state != VD_MEMBER_OUT &&
		    (!lagging_only || member->lagging & BIT(copy)))
			r = prepare_copy(store, i, copy, count++);
	}
	if (r)
		return r;

	vd_io_run_all(super->ios, count);
	for (i = 0; i < count && r != -EIO; i++) {
		int settled = settle_copy(store, i);

		if (settled && settled != -EAGAIN)
			settled = vd_member_eject(store, super->members[i]) ?: -EAGAIN;
		r = settled ?: r;
	}
	return r;
}

/*
 * After an ejection the others still get their second copy. If the next image tore
 * the first, such a device would else be two behind, and count as out of date.
 */
static int write_rounds(struct vd_store *store, bool lagging_only)
{
	int r;

	lockdep_assert_held(&store->super_lock);
	if (vd_store_failed(store))
		return -EIO;
	r = write_round(store, 0, lagging_only);
	if (r && r != -EAGAIN)
		return r;
	return write_round(store, 1, lagging_only) ?: r;
}

int vd_super_catch_up(struct vd_store *store)
{
	int r = write_rounds(store, true);
	unsigned int i;

	if (r == -EAGAIN)
		r = 0;
	for (i = 0; i < store->nr_members && !r; i++) {
		struct vd_member *member = &store->members[i];

		if (member->state != VD_MEMBER_OUT)
			atomic64_add(hweight_long(member->damaged), &store->healed);
		member->lagging = 0;
		member->damaged = 0;
	}
	return r;
}

static u8 find_bad_copies(struct vd_store *store, struct vd_member *member)
{
	struct vd_sighting sighting;
	struct vd_error ignored;
	bool current_one;
	int r;

	r = vd_super_find(member->active, store->cipher ? &store->crypto : NULL, &sighting, &ignored);
	if (r)
		return r == -ENOMEM ? 0 : BIT(0) | BIT(1);
	current_one = !sighting.is_label && vd_super_same_state(sighting.block, store->super.image);
	kfree(sighting.block);
	if (current_one)
		memcpy(member->places, sighting.places, sizeof(member->places));
	return current_one ? sighting.lagging : BIT(0) | BIT(1);
}

int vd_super_scrub(struct vd_store *store)
{
	struct vd_member *member;
	int r;

	mutex_lock(&store->super_lock);
	for (member = store->members; member < store->members + store->nr_members; member++) {
		u8 bad = member->active ? find_bad_copies(store, member) : 0;

		vd_member_bad_supers(store, member, bad, bad);
	}
	r = vd_super_catch_up(store);
	mutex_unlock(&store->super_lock);
	return r;
}

int vd_super_write(struct vd_store *store)
{
	struct vd_disk_super *image = store->super.image;
	unsigned int i;
	int r;

	do {
		vd_history_advance(store, image);
		encode_members(store, image);
		image->written = cpu_to_le64(ktime_get_real_seconds());
		/* What was missed may lie behind the cursor. */
		if (READ_ONCE(store->job.resilver.misses) != store->misses)
			memset(&image->job.resilver, 0, sizeof(image->job.resilver));
		r = write_rounds(store, false);
	} while (r == -EAGAIN);
	if (r) {
		vd_store_fail(store, "the superblocks cannot be written", r);
		return r;
	}

	/* Writes may skip a device only now that its absence is on record. */
	for (i = 0; i < store->nr_members; i++) {
		struct vd_member *member = &store->members[i];

		member->joining = false;
		if (member->state == VD_MEMBER_OUT && member->active) {
			WRITE_ONCE(member->active, NULL);
			vd_notify(store);
		}
	}
	return 0;
}
