// SPDX-License-Identifier: GPL-2.0
/* Making a disk smaller. Its snapshots keep their own sizes. */
#include <linux/sched.h>

#include "parts.h"

static int check_size(struct vd_store *store, struct vd_map *disk, u64 size, struct vd_error *err)
{
	if (size > disk->size)
		return vd_explain(err, -EINVAL, "Disk is smaller",
				  "the disk has only %llu bytes; give a smaller size", disk->size);
	if (store->jobs.record.kind == VD_JOB_STREAM &&
	    store->jobs.record.cursor.disk == vd_map_number(disk->id))
		return vd_jobs_busy(&store->jobs, err);
	return vd_check_disk_size(size, disk->family->sector_size, err);
}

static int unreadable(int r, struct vd_error *err)
{
	return !r ? 0 : vd_explain(err, r, "Cannot clear the end",
				   "the end of the disk cannot be read or cleared (error %d); open it if it has a backing, and see vdiskctl status",
				   r);
}

static int has_data(u64 offset, struct vd_error *err)
{
	return vd_explain(err, -ENOTEMPTY, "Data would be cut off",
			  "there is data at byte %llu, which would be cut off; discard it, or give it up with vdiskctl resize --shrink --yes",
			  offset);
}

/* The bytes from @size to the end of its chunk, as far as the disk has them. */
static u64 stub_length(const struct vd_map *disk, u64 size)
{
	return min(round_up(size, VD_BLOCK_SIZE), disk->size) - size;
}

static int check_stub(struct vd_store *store, struct vd_map *disk, u64 size, struct vd_error *err)
{
	u64 length = stub_length(disk, size);
	void *stub = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	int r = stub ? unreadable(vd_map_transfer(store, VD_READ, disk, stub, length, size), err) :
		       vd_explain_no_memory(err);

	if (!r && memchr_inv(stub, 0, length))
		r = has_data(size, err);
	kfree(stub);
	return r;
}

static int check_no_data(struct vd_store *store, struct vd_map *disk, u64 size, struct vd_error *err)
{
	int r = check_stub(store, disk, size, err);
	enum vd_extent_type type;
	u64 offset, length;

	for (offset = round_up(size, VD_BLOCK_SIZE); offset < disk->size && !r; offset += length) {
		r = unreadable(vd_map_extent(&store->maps, disk, vd_gen(0), offset, &type, &length),
			       err);
		if (!r && type != VD_EXTENT_ZERO)
			r = has_data(offset, err);
		cond_resched();
	}
	return r;
}

/* A page that has only zeros would be out of every walk's reach, once it is beyond the end. */
static int check_no_page(struct vd_store *store, struct vd_map *disk, u64 end, struct vd_error *err)
{
	struct vd_maps *maps = &store->maps;
	struct vd_descent at;
	unsigned int pin;
	int r = 0;

	for (u64 chunk = roundup(end, maps->fanout); chunk < vd_map_chunks(disk) && !r; chunk = at.end) {
		unsigned int level = VD_MAX_HEIGHT;

		while (chunk % maps->span[level])
			level--;
		pin = vd_pin(&maps->pages->pins);
		r = unreadable(vd_map_seek(maps, disk, chunk, level, vd_gen(0), &at), err);
		vd_unpin(&maps->pages->pins, pin);
		if (!r && (at.ptr.type == VD_PTR_BLOCK || at.ptr.type == VD_PTR_DIRTY))
			r = has_data(chunk << VD_BLOCK_SHIFT, err);
	}
	return r;
}

static int clear(struct vd_store *store, struct vd_map *disk, u64 size, bool force,
		 struct vd_error *err)
{
	int r = check_size(store, disk, size, err) ?: force ? 0 : check_no_data(store, disk, size, err);

	if (r)
		return r;
	if (!store->base.running)
		return vd_explain(err, -EBUSY, "Store is stopped", "the disk is suspended; resume it");
	if (check_stub(store, disk, size, NULL))
		r = vd_map_transfer(store, VD_DISCARD, disk, NULL, stub_length(disk, size), size);
	return unreadable(r ?: vd_discard_chunks(&store->requests, disk,
						 DIV_ROUND_UP(size, VD_BLOCK_SIZE),
						 vd_map_chunks(disk)), err);
}

int vd_disk_clear_end(struct vd_store *store, vd_map_t id, u64 size, bool force, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      clear(store, disk, size, force, err));
}

static int shrink(struct vd_store *store, struct vd_map *disk, u64 size, struct vd_error *err)
{
	struct vd_edit edit = { .changed = disk };
	int r = check_size(store, disk, size, err) ?: vd_command_drain(store, disk, err) ?:
		check_no_data(store, disk, size, err) ?:
		check_no_page(store, disk, DIV_ROUND_UP(size, VD_BLOCK_SIZE), err) ?:
		vd_edit_begin(store, &edit, err);

	if (r)
		return r;
	/* Older releases would take a larger snapshot or backing for damage. */
	store->format.reshaped |= size < disk->size &&
				  (disk->family->nr_maps > 1 || disk->family->backing.size > size);
	vd_lost_remove(&store->maps, disk, DIV_ROUND_UP(size, VD_BLOCK_SIZE), VD_MAX_CHUNKS);
	WRITE_ONCE(disk->size, size);
	vd_maps_bar(&store->maps);
	return vd_edit_end(store, &edit, err);
}

int vd_disk_shrink(struct vd_store *store, vd_map_t id, u64 size, struct vd_error *err)
{
	struct vd_map *disk;

	return vd_command_end(store, vd_command_begin_on_disk(store, id, &disk, err) ?:
			      shrink(store, disk, size, err));
}
