// SPDX-License-Identifier: GPL-2.0
#include "../internal.h"

#define MAX_IO_SIZE	((u64)VD_MAX_IO_BLOCKS << VD_BLOCK_SHIFT)

u64 vd_request_limit(enum vd_op op, u64 offset, u64 length)
{
	if (op != VD_READ && (offset % VD_BLOCK_SIZE || length < VD_BLOCK_SIZE))
		return min(length, VD_BLOCK_SIZE - offset % VD_BLOCK_SIZE);
	if (op != VD_READ)
		length = round_down(length, VD_BLOCK_SIZE);
	return op == VD_DISCARD ? length : min(length, MAX_IO_SIZE - offset % MAX_IO_SIZE);
}

static void transfer(struct vd_request *rq, u64 chunk, void *block, bool to_caller)
{
	u64 start = chunk << VD_BLOCK_SHIFT;
	u64 at = max(start, rq->offset), end = min(start + VD_BLOCK_SIZE, rq->offset + rq->length);
	unsigned int length;

	for (; at < end; at += length) {
		void *segment = rq->segment(rq, at - rq->offset, &length);

		length = min_t(u64, length, end - at);
		if (!to_caller)
			memcpy(block + (at - start), segment, length);
		else if (block)
			memcpy(segment, block + (at - start), length);
		else
			memset(segment, 0, length);
	}
}

void vd_request_fill(struct vd_request *rq, u64 chunk, const void *block)
{
	transfer(rq, chunk, (void *)block, true);
}

void vd_request_fetch(struct vd_request *rq, u64 chunk, void *block)
{
	transfer(rq, chunk, block, false);
}

void vd_request_end(struct vd_request *rq, int error)
{
	if (!error && rq->fua)
		vd_log_flush(rq->store, rq);
	else
		rq->done(rq, error);
}

void vd_request_defer(struct vd_request *rq, unsigned int queue, work_func_t function)
{
	INIT_WORK(&rq->work, function);
	queue_work(rq->store->queues[queue], &rq->work);
}

static int check_request(struct vd_store *store, const struct vd_request *rq)
{
	u64 size = READ_ONCE(store->size);

	if (!rq->length || !IS_ALIGNED(rq->offset | rq->length, SECTOR_SIZE) ||
	    rq->offset > size || rq->length > size - rq->offset ||
	    rq->length != vd_request_limit(rq->op, rq->offset, rq->length))
		return -EINVAL;
	if (rq->op == VD_READ)
		return 0;
	if (rq->snapshot != VD_LIVE || !READ_ONCE(store->running))
		return -EROFS;
	return vd_store_failed(store) ? -EIO : 0;
}

void vd_submit(struct vd_store *store, struct vd_request *rq)
{
	int r = rq->op == VD_FLUSH ? 0 : check_request(store, rq);

	rq->store = store;
	if (unlikely(r))
		rq->done(rq, r);
	else if (rq->op == VD_READ)
		vd_read_submit(rq);
	else if (rq->op == VD_FLUSH)
		vd_log_flush(store, rq);
	else if (rq->length < VD_BLOCK_SIZE)
		vd_partial_submit(rq);
	else if (rq->op == VD_WRITE)
		vd_budget_admit(store, rq);
	else
		vd_discard_submit(rq);
}
