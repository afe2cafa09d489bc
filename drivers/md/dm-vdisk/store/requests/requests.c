// SPDX-License-Identifier: GPL-2.0
#include "requests.h"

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

bool vd_request_has_zeros(struct vd_request *rq, unsigned int index, unsigned int count)
{
	unsigned int at = index * VD_BLOCK_SIZE, end = at + count * VD_BLOCK_SIZE, length;

	if (rq->expect || !vd_detects_zeros(rq->requests->commit))
		return false;
	for (; at < end; at += length) {
		const void *segment = rq->segment(rq, at, &length);

		length = min(length, end - at);
		if (memchr_inv(segment, 0, length))
			return false;
	}
	return true;
}

static void flushed(struct vd_waiter *waiter, int error)
{
	struct vd_request *rq = container_of(waiter, struct vd_request, waiter);

	rq->done(rq, error);
}

static void flush(struct vd_request *rq)
{
	rq->waiter.done = flushed;
	vd_log_flush(rq->requests->commit, &rq->waiter);
}

void vd_request_end(struct vd_request *rq, int error)
{
	if (!error && rq->fua)
		flush(rq);
	else
		rq->done(rq, error);
}

void vd_request_defer(struct vd_request *rq, unsigned int queue, work_func_t function)
{
	INIT_WORK(&rq->work, function);
	queue_work(rq->requests->base->queues[queue], &rq->work);
}

static int check_request(struct vd_requests *requests, const struct vd_request *rq)
{
	u64 size = READ_ONCE(rq->map->size);

	if (!rq->length || !IS_ALIGNED(rq->offset | rq->length, SECTOR_SIZE) ||
	    rq->offset > size || rq->length > size - rq->offset ||
	    rq->length != vd_request_limit(rq->op, rq->offset, rq->length))
		return -EINVAL;
	if (rq->op == VD_READ)
		return 0;
	if (rq->map->kind != VD_MAP_DISK || !vd_running(requests->base))
		return -EROFS;
	return vd_failed(requests->base) ? -EIO : 0;
}

void vd_requests_submit(struct vd_requests *requests, struct vd_request *rq)
{
	int r = rq->op == VD_FLUSH ? 0 : check_request(requests, rq);

	rq->requests = requests;
	if (unlikely(r))
		rq->done(rq, r);
	else if (rq->op == VD_READ)
		vd_read_submit(rq);
	else if (rq->op == VD_FLUSH)
		flush(rq);
	else if (rq->length < VD_BLOCK_SIZE)
		vd_partial_submit(rq);
	else if (rq->op == VD_WRITE)
		vd_admit(requests, rq);
	else
		vd_discard_submit(rq);
}

int vd_requests_open(struct vd_requests *requests, struct vd_commit *commit)
{
	requests->base = commit->base;
	requests->format = commit->format;
	requests->devices = commit->devices;
	requests->pages = commit->pages;
	requests->space = commit->space;
	requests->maps = commit->maps;
	requests->commit = commit;
	vd_admission_init(requests);
	vd_writer_init(&requests->writer);
	return vd_partial_init(&requests->partial);
}

void vd_requests_exit(struct vd_requests *requests)
{
	vd_writer_exit(&requests->writer);
	mempool_exit(&requests->partial.buffers);
}
