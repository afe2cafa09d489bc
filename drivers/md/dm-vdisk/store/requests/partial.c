// SPDX-License-Identifier: GPL-2.0
/*
 * Changing part of a chunk: read it, edit it, and write it unless it has
 * changed meanwhile. The locks only save such edits from undoing each other's
 * work; whole writes and discards take none.
 */
#include <linux/hash.h>

#include "requests.h"

#define RESERVED_BUFFERS	4

int vd_partial_init(struct vd_partial *partial)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(partial->locks); i++)
		mutex_init(&partial->locks[i]);
	return mempool_init_kmalloc_pool(&partial->buffers, RESERVED_BUFFERS, VD_SCRATCH_SIZE);
}

static int read_old(struct vd_requests *requests, struct vd_map *disk, u64 chunk,
		    struct vd_ptr *old, void *block)
{
	unsigned int pin = vd_pin(&requests->pages->pins);
	int r;

	r = vd_map_lookup(requests->maps, disk, chunk, 1, old, false) ?:
	    vd_read_chunk(requests, disk, chunk, old, block);
	vd_unpin(&requests->pages->pins, pin);
	return r;
}

static int edit(struct vd_request *rq, u64 chunk, void *block)
{
	struct vd_request write = {
		.map = rq->map,
		.offset = chunk << VD_BLOCK_SHIFT,
		.length = VD_BLOCK_SIZE,
		.impatient = true,
	};
	/* The disk's last chunk may be short, and then this can be all of it. */
	bool whole = rq->offset == write.offset &&
		     rq->offset + rq->length == READ_ONCE(rq->map->size);
	struct vd_ptr old;
	int r;

	if (!whole || rq->op == VD_DISCARD) {
		r = read_old(rq->requests, rq->map, chunk, &old, block);
		if (r && !whole)
			return r;
		if (!r && rq->op == VD_DISCARD && old.type == VD_PTR_ZERO)
			return 0;
	}
	if (whole)
		memset(block, 0, VD_BLOCK_SIZE);
	else
		write.expect = &old;

	write.priority = rq->priority;
	if (rq->op == VD_WRITE)
		vd_request_fetch(rq, chunk, block);
	else
		memset(block + (rq->offset - write.offset), 0, rq->length);
	if (!whole && old.type == VD_PTR_ZERO && vd_detects_zeros(rq->requests->commit) &&
	    !memchr_inv(block, 0, VD_BLOCK_SIZE))
		return 0;
	return vd_write_blocks(rq->requests, &write, &block);
}

static void partial_work(struct work_struct *work)
{
	struct vd_request *rq = container_of(work, struct vd_request, work);
	struct vd_partial *partial = &rq->requests->partial;
	u64 chunk = rq->offset >> VD_BLOCK_SHIFT;
	u64 key = vd_pos_key(vd_pos_in(rq->map, 0, chunk));
	struct mutex *lock = &partial->locks[hash_64(key, VD_PARTIAL_LOCK_BITS)];
	void *block;
	int r;

	mutex_lock(lock);
	block = mempool_alloc(&partial->buffers, GFP_NOIO);
	do {
		r = edit(rq, chunk, block);
	} while (r == -EAGAIN);
	mempool_free(block, &partial->buffers);
	mutex_unlock(lock);
	/* Other disks need the lock and the worker, so a wait at a quota takes place elsewhere. */
	if (r == -EDQUOT)
		vd_admit_later(rq->requests, rq);
	else
		vd_request_end(rq, r);
}

void vd_partial_submit(struct vd_request *rq)
{
	vd_request_defer(rq, VD_QUEUE_PARTIAL, partial_work);
}

int vd_rewrite_chunk(struct vd_requests *requests, struct vd_map *disk, u64 chunk)
{
	void *block = kmalloc(VD_SCRATCH_SIZE, GFP_NOIO);
	struct vd_ptr old;
	struct vd_request write = {
		.map = disk,
		.offset = chunk << VD_BLOCK_SHIFT,
		.length = VD_BLOCK_SIZE,
		.expect = &old,
		.background = true,
	};
	int r = block ? read_old(requests, disk, chunk, &old, block) : -ENOMEM;

	if (!r && old.type == VD_PTR_BLOCK)
		r = vd_write_blocks(requests, &write, &block);
	kfree(block);
	return r == -EAGAIN ? 0 : r;
}
