// SPDX-License-Identifier: GPL-2.0
#include <linux/sched/mm.h>

#include "devices.h"

static struct vd_member *member_of(struct vd_devices *devices, const struct vd_ptr *ptr,
				   unsigned int copy)
{
	return &devices->members[vd_addr_member(ptr->addr[copy])];
}

struct vd_device *vd_copy_device(struct vd_devices *devices, const struct vd_ptr *ptr,
				 unsigned int copy)
{
	return ptr->addr[copy] ? READ_ONCE(member_of(devices, ptr, copy)->active) : NULL;
}

bool vd_copy_away(struct vd_devices *devices, const struct vd_ptr *ptr)
{
	return (ptr->addr[0] && !vd_copy_device(devices, ptr, 0)) ||
	       (ptr->addr[1] && !vd_copy_device(devices, ptr, 1));
}

/* A copy that the device never got is not counted as damaged, nor as repaired. */
static bool was_missed(struct vd_devices *devices, const struct vd_ptr *ptr, unsigned int copy)
{
	struct vd_member *member = member_of(devices, ptr, copy);

	return READ_ONCE(member->state) != VD_MEMBER_CURRENT &&
	       vd_gen_after(ptr->birth, READ_ONCE(member->good));
}

bool vd_copy_sound(struct vd_devices *devices, const struct vd_ptr *ptr, unsigned int copy)
{
	return vd_ptr_owns(ptr, copy) && vd_copy_device(devices, ptr, copy) &&
	       !was_missed(devices, ptr, copy);
}

unsigned int vd_copy_choose(struct vd_devices *devices, const struct vd_ptr *ptr, u64 position)
{
	bool sound[2] = { vd_copy_sound(devices, ptr, 0), vd_copy_sound(devices, ptr, 1) };
	int busier;

	if (sound[0] != sound[1])
		return sound[1];
	if (!sound[0])
		return !vd_copy_device(devices, ptr, 0);

	busier = atomic_read(&member_of(devices, ptr, 0)->reading) -
		 atomic_read(&member_of(devices, ptr, 1)->reading);
	return busier ? busier > 0 : position / VD_MAX_IO_BLOCKS % 2;
}

int vd_copy_verify(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		   const void *block, void *plain)
{
	if (pos.type == VD_TYPE_DATA)
		return vd_chunk_open(&devices->format->crypto, pos.first, block, plain, ptr->check);
	if (!vd_page_belongs(devices->format, block, pos, ptr->birth))
		return -EILSEQ;
	return vd_crypto_verify(&devices->format->crypto, block, VD_BLOCK_SIZE, ptr->check);
}

static int read_once(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		     unsigned int copy, void *block, void *plain)
{
	struct vd_device *device = vd_copy_device(devices, ptr, copy);
	int r;

	if (!device)
		return ptr->addr[copy] ? -ENODEV : -ENOENT;
	for (;;) {
		if (vd_device_rw(device, VD_READ, vd_pos_kind(pos), copy,
				 vd_addr_block(ptr->addr[copy]), 1, block))
			return -EIO;
		r = vd_copy_verify(devices, ptr, pos, block, plain);
		/* A cipher that lacks memory says nothing about the block. */
		if (r != -ENOMEM)
			return r;
		memalloc_retry_wait(GFP_NOIO);
	}
}

static bool is_device_error(int error)
{
	return error == -EIO || error == -EILSEQ;
}

static void count_error(struct vd_member *member, int error)
{
	atomic64_inc(error == -EILSEQ ? &member->check_errors : &member->read_errors);
}

int vd_copy_read(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		 unsigned int copy, int error, unsigned int tries, void *block, void *plain)
{
	int r;

	for (;; error = r) {
		r = read_once(devices, ptr, pos, copy, block, plain);
		if (!is_device_error(r) || !--tries)
			break;
	}
	if (!r && is_device_error(error)) {
		DMWARN_LIMIT("%s at block %llu of device %u was read correctly only when tried again",
			     vd_kind_name(vd_pos_kind(pos)), vd_addr_block(ptr->addr[copy]),
			     vd_addr_member(ptr->addr[copy]));
		count_error(member_of(devices, ptr, copy), error);
	}
	return r;
}

void vd_copy_report(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		    unsigned int copy, int error)
{
	struct vd_device *device = vd_copy_device(devices, ptr, copy);
	struct vd_member *member = member_of(devices, ptr, copy);
	const char *kind = vd_kind_name(vd_pos_kind(pos));

	if (ptr->suspect & BIT(copy)) {
		DMWARN_LIMIT("a pointer to %s has a wrong address; run vdiskctl check --repair",
			     kind);
	} else if (device && is_device_error(error) && !was_missed(devices, ptr, copy)) {
		DMWARN_LIMIT("%s: %s at block %llu %s", device->name, kind,
			     vd_addr_block(ptr->addr[copy]),
			     error == -EILSEQ ? "fails its check" : "cannot be read");
		count_error(member, error);
	} else {
		return;
	}
	atomic64_inc(&devices->base->detected);
	/* Under a key, this may be tampering, which somebody wants to hear of. */
	if (devices->format->cipher && error == -EILSEQ)
		vd_notify(devices->base);
}

void vd_copy_rewritten(struct vd_devices *devices, const struct vd_ptr *ptr, unsigned int copy,
		       struct vd_device *device, int error)
{
	struct vd_member *member = member_of(devices, ptr, copy);

	atomic64_inc(&member->written);
	if (error) {
		DMERR_LIMIT("%s: cannot rewrite block %llu (error %d)", device->name,
			    vd_addr_block(ptr->addr[copy]), error);
		if (error == -ENOSPC)
			return;
		atomic64_inc(&member->write_errors);
		vd_bad_add(devices, ptr->addr[copy], 1);
	} else if (device == READ_ONCE(member->active) && !was_missed(devices, ptr, copy)) {
		atomic64_inc(&devices->base->healed);
		vd_want_checkpoint(devices->base, VD_CHECKPOINT_INTERVAL);
	}
}

void vd_copy_missed(struct vd_devices *devices, const struct vd_ptr *ptr, unsigned int copy,
		    struct vd_device *device)
{
	vd_member_missed(devices, vd_addr_member(ptr->addr[copy]), device,
			 BIT(vd_addr_member(ptr->addr[!copy])), ptr->birth);
}

static void heal(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		 unsigned int copy, void *block)
{
	struct vd_device *device = vd_copy_device(devices, ptr, copy);
	int r;

	if (!device || !vd_ptr_owns(ptr, copy) || !vd_running(devices->base) ||
	    vd_failed(devices->base))
		return;
	r = vd_device_rw(device, VD_WRITE, vd_pos_kind(pos), copy, vd_addr_block(ptr->addr[copy]),
			 1, block);
	vd_copy_rewritten(devices, ptr, copy, device, r);
	if (r)
		vd_copy_missed(devices, ptr, copy, device);
}

int vd_copies_read(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		   unsigned int first, int error, void *scratch)
{
	bool encrypted = devices->format->cipher && pos.type == VD_TYPE_DATA;
	void *block = scratch + (encrypted ? VD_BLOCK_SIZE : 0);
	int other;

	/* A bad sector can take seconds to fail, so the other copy comes before the last try. */
	error = vd_copy_read(devices, ptr, pos, first, error,
			     VD_READ_TRIES - 1 - is_device_error(error), block, scratch);
	if (!error)
		return 0;

	other = vd_copy_read(devices, ptr, pos, !first, 0, VD_READ_TRIES, block, scratch);
	if (other) {
		vd_copy_report(devices, ptr, pos, !first, other);
		error = vd_copy_read(devices, ptr, pos, first, error, 1, block, scratch);
	}
	if (error)
		vd_copy_report(devices, ptr, pos, first, error);
	if (!error || !other) {
		heal(devices, ptr, pos, error ? first : !first, block);
		return 0;
	}

	atomic64_inc(&devices->base->unrecoverable);
	DMERR_LIMIT("%s for position %llu has no good copy", vd_kind_name(vd_pos_kind(pos)),
		    pos.first);
	return (error == -EILSEQ || error == -ENOENT) && (other == -EILSEQ || other == -ENOENT) ?
	       -EILSEQ : -EIO;
}

struct wanted {
	struct vd_devices *devices;
	const struct vd_ptr *ptr;
	struct vd_pos pos;
};

static int verify_wanted(void *page, void *context)
{
	const struct wanted *wanted = context;

	return vd_copy_verify(wanted->devices, wanted->ptr, wanted->pos, page, NULL);
}

int vd_copies_insist(struct vd_devices *devices, const struct vd_ptr *ptr, struct vd_pos pos,
		     void *page)
{
	struct wanted wanted = { devices, ptr, pos };
	struct vd_io io = {
		.op = VD_READ, .kind = vd_pos_kind(pos), .count = 1, .buffers = &page,
	};

	for (io.copy = 0; io.copy < 2; io.copy++) {
		io.device = vd_copy_device(devices, ptr, io.copy);
		io.block = vd_addr_block(ptr->addr[io.copy]);
		if (io.device && !vd_io_insist(&io, verify_wanted, &wanted))
			return 0;
	}
	return -EILSEQ;
}
