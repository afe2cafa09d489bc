// SPDX-License-Identifier: GPL-2.0
/*
 * Writing whole chunks: copy, seal, write both copies to free blocks, and only
 * then point the map at them.
 *
 * Requests travel in batches, each with buffers of its own. While two small
 * batches are on the devices, further writes queue up and leave together, so
 * random writes reach the devices as long ones. The disks take turns to fill a
 * batch, so that one with a long queue does not hold up the others.
 */
#include <linux/sched/mm.h>

#include "requests.h"

#define SMALL_BATCH		32
#define MAX_SMALL_BATCHES	2

/* Reads the leaf that a request will need, while its data is being written. */
struct prefetch {
	struct work_struct work;
	struct batch *batch;
	struct vd_map *disk;
	u64 chunk;
};

struct batch {
	struct list_head link;
	struct vd_requests *requests;
	struct list_head members;
	struct work_struct place_work;
	struct work_struct send_work;
	struct work_struct install_work;
	struct work_struct install_here_work;	/* an item stays with one queue */
	struct vd_io_set set;
	unsigned int count;
	unsigned int nr_mirrors;
	u8 priority;				/* of its most urgent request */
	bool alone;				/* no other batch was under way */
	int error;				/* why some chunks were not written */

	/* One for each chunk. A hole needs a place, zeros need none, and a lost one was not written. */
	void *buffers[VD_MAX_IO_BLOCKS];
	struct vd_ptr ptrs[VD_MAX_IO_BLOCKS];
	int errors[VD_MAX_IO_BLOCKS];		/* at a request's first chunk */
	struct vd_mirror mirrors[VD_MAX_IO_BLOCKS];
	struct prefetch prefetches[VD_MAX_IO_BLOCKS];
};

/* Takes the write whose turn it is, unless it has more than @room chunks. */
static struct vd_request *take_write(struct vd_writer *writer, unsigned int room)
{
	struct vd_lane *lane = list_first_entry_or_null(&writer->lanes, struct vd_lane, link);
	struct vd_request *rq;

	if (!lane)
		return NULL;
	rq = list_first_entry(&lane->writes, struct vd_request, link);
	if (vd_request_chunks(rq) > room)
		return NULL;

	list_del(&rq->link);
	list_del(&lane->link);
	if (!list_empty(&lane->writes))
		list_add_tail(&lane->link, &writer->lanes);
	return rq;
}

static struct batch *take_batch(struct vd_writer *writer)
{
	struct vd_request *rq;
	struct batch *batch;

	lockdep_assert_held(&writer->lock);
	if (!writer->queued || list_empty(&writer->idle) ||
	    (writer->queued < SMALL_BATCH && writer->nr_small >= MAX_SMALL_BATCHES))
		return NULL;

	batch = list_first_entry(&writer->idle, struct batch, link);
	list_del(&batch->link);
	INIT_LIST_HEAD(&batch->members);
	batch->count = 0;
	batch->nr_mirrors = 0;
	batch->priority = VD_PRIORITY_LOWEST;
	batch->alone = !writer->nr_busy++;

	while ((rq = take_write(writer, VD_MAX_IO_BLOCKS - batch->count))) {
		rq->slot = batch->count;
		batch->priority = max(batch->priority, rq->priority);
		batch->count += vd_request_chunks(rq);
		list_add_tail(&rq->link, &batch->members);
	}
	writer->queued -= batch->count;
	writer->nr_small += batch->count < SMALL_BATCH;
	return batch;
}

/* Adds a mirror for as many as it can of the @count chunks from @first, and says how many. */
static int place_run(struct batch *batch, unsigned int first, unsigned int count,
		     enum vd_alloc_mode mode)
{
	struct vd_mirror *mirror = &batch->mirrors[batch->nr_mirrors];
	unsigned int copies = READ_ONCE(batch->requests->format->placement.copies);
	int placed = vd_alloc(batch->requests->space, copies, count, mode, mirror->addr), i;

	if (placed < 0)
		return placed;
	mirror->count = placed;
	mirror->buffers = &batch->buffers[first];
	mirror->kind = VD_KIND_DATA;
	mirror->priority = batch->priority;
	batch->nr_mirrors++;

	for (i = 0; i < placed; i++) {
		struct vd_ptr *ptr = &batch->ptrs[first + i];

		ptr->type = VD_PTR_BLOCK;
		ptr->addr[0] = vd_addr_add(mirror->addr[0], i);
		ptr->addr[1] = vd_addr_add(mirror->addr[1], i);
	}
	return placed;
}

/* Gives every hole a place. Unless that is only put off, those that get none are lost. */
static int place(struct batch *batch, enum vd_alloc_mode mode)
{
	unsigned int i, end;
	int r = 0;

	for (i = 0; i < batch->count && r >= 0; i += max(r, 0)) {
		for (end = i; end < batch->count && batch->ptrs[end].type == VD_PTR_HOLE; end++)
			;
		r = end > i ? place_run(batch, i, end - i, mode) : 1;
	}
	if (r >= 0 || r == -EAGAIN)
		return min(r, 0);

	batch->error = r;
	for (; i < batch->count; i++)
		if (batch->ptrs[i].type == VD_PTR_HOLE)
			batch->ptrs[i].type = VD_PTR_LOST;
	return r;
}

/* The caller may change its buffer at any time, so all is done on one private copy. */
static int seal(struct batch *batch, struct vd_request *rq, u64 chunk, unsigned int i)
{
	int r;

	for (;;) {
		vd_request_fetch(rq, chunk, batch->buffers[i]);
		r = vd_chunk_seal(&batch->requests->format->crypto, chunk, batch->buffers[i],
				  batch->ptrs[i].check);
		if (r != -ENOMEM)
			return r;
		memalloc_retry_wait(GFP_NOIO);
	}
}

static void fill(struct batch *batch, struct vd_request *rq)
{
	unsigned int end = rq->slot + vd_request_chunks(rq), i;
	u64 chunk = rq->offset >> VD_BLOCK_SHIFT;

	for (i = rq->slot; i < end; i++, chunk++) {
		if (batch->ptrs[i].type != VD_PTR_ZERO && seal(batch, rq, chunk, i)) {
			memset(batch->buffers[i], 0, VD_BLOCK_SIZE);
			batch->ptrs[i].type = VD_PTR_LOST;
		}
	}
}

static int find_leaf(const struct prefetch *prefetch, bool nowait)
{
	struct vd_requests *requests = prefetch->batch->requests;
	unsigned int pin = vd_pin(&requests->pages->pins);
	struct vd_ptr ptr;
	int r = vd_map_lookup(requests->maps, prefetch->disk, prefetch->chunk, 1, &ptr, nowait);

	vd_unpin(&requests->pages->pins, pin);
	return r;
}

static void prefetch_work(struct work_struct *work)
{
	struct prefetch *prefetch = container_of(work, struct prefetch, work);

	find_leaf(prefetch, false);
	vd_io_set_put(&prefetch->batch->set);
}

static void prefetch_leaf(struct batch *batch, const struct vd_request *rq)
{
	struct prefetch *prefetch = &batch->prefetches[rq->slot];

	/* While anything is buffered, a short write most likely will be too. */
	if (READ_ONCE(rq->map->buffered.tally.buckets) && vd_request_chunks(rq) < VD_LONG_WRITE &&
	    !READ_ONCE(batch->requests->maps->buffer.closed))
		return;
	prefetch->disk = rq->map;
	prefetch->chunk = rq->offset >> VD_BLOCK_SHIFT;
	if (find_leaf(prefetch, true) != -EAGAIN)
		return;
	vd_io_set_get(&batch->set);
	queue_work(batch->requests->base->queues[VD_QUEUE_IO], &prefetch->work);
}

static void batch_written(struct vd_io_set *set)
{
	struct batch *batch = container_of(set, struct batch, set);
	struct workqueue_struct **queues = batch->requests->base->queues;

	if (batch->alone)
		queue_work(queues[VD_QUEUE_INSTALL_HERE], &batch->install_here_work);
	else
		queue_work(queues[VD_QUEUE_INSTALL], &batch->install_work);
}

static void seal_and_send(struct batch *batch)
{
	struct vd_request *rq;

	list_for_each_entry(rq, &batch->members, link)
		fill(batch, rq);

	vd_io_set_init(&batch->set, batch_written);
	vd_mirror_submit_all(batch->requests->devices, batch->mirrors, batch->nr_mirrors, &batch->set);
	if (!list_is_singular(&batch->members))
		list_for_each_entry(rq, &batch->members, link)
			prefetch_leaf(batch, rq);
	vd_io_set_put(&batch->set);
}

static void send_work(struct work_struct *work)
{
	seal_and_send(container_of(work, struct batch, send_work));
}

/* Waking another CPU pays only if sealing takes long, and this one has more to submit. */
static bool is_worth_handing_on(const struct batch *batch)
{
	return !batch->alone && (batch->count >= SMALL_BATCH ||
				 batch->requests->format->crypto.check_size > VD_SHORT_CHECK_SIZE);
}

static void launch(struct batch *batch, enum vd_alloc_mode mode)
{
	struct vd_requests *requests = batch->requests;

	if (place(batch, mode) == -EAGAIN)
		queue_work(requests->base->queues[VD_QUEUE_INSTALL], &batch->place_work);
	else if (is_worth_handing_on(batch))
		queue_work(requests->base->queues[VD_QUEUE_IO], &batch->send_work);
	else
		seal_and_send(batch);
}

static void place_work(struct work_struct *work)
{
	launch(container_of(work, struct batch, place_work), VD_ALLOC_DATA);
}

static void find_zeros(struct batch *batch)
{
	struct vd_request *rq;

	list_for_each_entry(rq, &batch->members, link)
		for (unsigned int i = 0; i < vd_request_chunks(rq); i++)
			if (vd_request_has_zeros(rq, i, 1))
				batch->ptrs[rq->slot + i].type = VD_PTR_ZERO;
}

/* Launches what may go now, and drops the writer's lock. */
static void unlock_and_launch(struct vd_writer *writer)
	__releases(&writer->lock)
{
	struct batch *batch;

	while ((batch = take_batch(writer))) {
		spin_unlock(&writer->lock);
		batch->error = 0;
		memset(batch->ptrs, 0, batch->count * sizeof(batch->ptrs[0]));
		find_zeros(batch);
		launch(batch, VD_ALLOC_NOWAIT);
		spin_lock(&writer->lock);
	}
	spin_unlock(&writer->lock);
}

void vd_write_queue(struct vd_requests *requests, struct vd_request *rq)
{
	struct vd_writer *writer = &requests->writer;
	struct vd_lane *lane = &rq->map->lane;

	spin_lock(&writer->lock);
	if (list_empty(&lane->writes))
		list_add_tail(&lane->link, &writer->lanes);
	list_add_tail(&rq->link, &lane->writes);
	writer->queued += vd_request_chunks(rq);
	unlock_and_launch(writer);
}

/* Takes back a run that vd_mirror_settle() has answered with @error. */
static void unplace(struct batch *batch, const struct vd_mirror *mirror, int error)
{
	struct vd_ptr *ptr = &batch->ptrs[mirror->buffers - batch->buffers];

	vd_alloc_undo(batch->requests->space, mirror->addr, mirror->count);
	for (unsigned int i = 0; i < mirror->count; i++, ptr++) {
		memset(ptr->addr, 0, sizeof(ptr->addr));
		ptr->type = error == -EAGAIN && ptr->type == VD_PTR_BLOCK ? VD_PTR_HOLE : VD_PTR_LOST;
	}
	if (error != -EAGAIN)
		batch->error = error;
}

/* Writes elsewhere what a device has refused. Only the mirrors that were written are left. */
static void settle(struct batch *batch)
{
	unsigned int settled = 0, i;
	struct vd_moves moves = {};
	int r;

	for (; settled < batch->nr_mirrors; vd_moves_next(&moves)) {
		for (i = settled; i < batch->nr_mirrors; i++) {
			r = vd_mirror_settle(batch->requests->devices, &batch->mirrors[i], &moves);
			if (unlikely(r))
				unplace(batch, &batch->mirrors[i], r);
			else if (settled++ != i)
				batch->mirrors[settled - 1] = batch->mirrors[i];
		}
		if (likely(settled == batch->nr_mirrors))
			return;
		batch->nr_mirrors = settled;
		place(batch, VD_ALLOC_DATA);
		vd_mirror_run_all(batch->requests->devices, &batch->mirrors[settled],
				  batch->nr_mirrors - settled);
	}
}

/* For chunks that are all zeros, or have all been written. */
static int install_run(struct vd_commit *commit, const struct vd_request *rq, u64 chunk,
		       unsigned int count, struct vd_ptr *ptrs)
{
	u64 end = chunk + count;
	int r = 0;

	if (ptrs->type == VD_PTR_BLOCK)
		return vd_apply_write(commit, rq->map, chunk, count, ptrs, rq->expect,
				      rq->expect ? VD_ROUTE_LEAF : VD_ROUTE_ANY);
	while (chunk < end && !r)
		r = vd_apply_discard(commit, rq->map, &chunk, end);
	return r;
}

static int install(struct batch *batch, const struct vd_request *rq)
{
	unsigned int count = vd_request_chunks(rq), i, end;
	struct vd_ptr *ptrs = &batch->ptrs[rq->slot];
	int r = 0;

	for (i = 0; i < count; i++)
		if (ptrs[i].type != VD_PTR_BLOCK && ptrs[i].type != VD_PTR_ZERO)
			r = batch->error ?: -EIO;
	for (i = 0; i < count && !r; i = end) {
		for (end = i; end < count && ptrs[end].type == ptrs[i].type; end++)
			;
		r = install_run(batch->requests->commit, rq, (rq->offset >> VD_BLOCK_SHIFT) + i,
				end - i, &ptrs[i]);
	}

	for (i = 0; i < count; i++) {
		if (!ptrs[i].birth && ptrs[i].type != VD_PTR_ZERO) {
			vd_alloc_undo(batch->requests->space, ptrs[i].addr, 1);
			r = r ?: -EAGAIN;
		}
	}
	return r;
}

static void end_requests(struct batch *batch, int error)
{
	struct vd_request *rq, *next;
	unsigned int promised = 0;

	list_for_each_entry(rq, &batch->members, link) {
		promised += rq->promised;
		vd_quota_return(batch->requests->maps, rq->map, &rq->charged);
	}
	vd_budget_return(batch->requests->space, promised);
	if (!batch->errors[0] && batch->nr_mirrors)
		vd_admit_accepted(batch->requests);
	vd_wake_writes(batch->requests->base);

	list_for_each_entry_safe(rq, next, &batch->members, link) {
		if (unlikely(batch->errors[rq->slot] == -ENOSPC))
			vd_admit_refused(batch->requests, rq);
		else
			vd_request_end(rq, batch->errors[rq->slot] ?: error);
	}
}

static void finish_batch(struct batch *batch)
{
	struct vd_requests *requests = batch->requests;
	struct vd_writer *writer = &requests->writer;
	vd_gen_t durable = READ_ONCE(requests->devices->durable);
	struct vd_request *rq;
	int r = 0;

	vd_sweep_throttle(requests->commit);
	spin_lock(&writer->lock);
	writer->nr_small -= batch->count < SMALL_BATCH;
	unlock_and_launch(writer);

	settle(batch);
	list_for_each_entry(rq, &batch->members, link)
		batch->errors[rq->slot] = install(batch, rq);
	for (unsigned int i = 0; i < batch->nr_mirrors && !r; i++)
		r = vd_mirror_record(requests->devices, &batch->mirrors[i], durable);
	end_requests(batch, r);

	spin_lock(&writer->lock);
	list_add(&batch->link, &writer->idle);
	writer->nr_busy--;
	unlock_and_launch(writer);
}

static void install_work(struct work_struct *work)
{
	finish_batch(container_of(work, struct batch, install_work));
}

static void install_here_work(struct work_struct *work)
{
	finish_batch(container_of(work, struct batch, install_here_work));
}

struct own_write {
	struct vd_request rq;
	struct completion done;
	void **buffers;
	int error;
};

static void *find_block(struct vd_request *rq, unsigned int offset, unsigned int *length)
{
	struct own_write *write = container_of(rq, struct own_write, rq);

	*length = VD_BLOCK_SIZE - offset % VD_BLOCK_SIZE;
	return write->buffers[offset / VD_BLOCK_SIZE] + offset % VD_BLOCK_SIZE;
}

static void end_own_write(struct vd_request *rq, int error)
{
	struct own_write *write = container_of(rq, struct own_write, rq);

	write->error = error;
	complete(&write->done);
}

int vd_write_blocks(struct vd_requests *requests, const struct vd_request *rq, void **buffers)
{
	struct own_write write = { .rq = *rq, .buffers = buffers };

	write.rq.op = VD_WRITE;
	write.rq.requests = requests;
	write.rq.segment = find_block;
	write.rq.done = end_own_write;
	init_completion(&write.done);
	vd_admit(requests, &write.rq);
	wait_for_completion_io(&write.done);
	return write.error;
}

void vd_writer_init(struct vd_writer *writer)
{
	spin_lock_init(&writer->lock);
	INIT_LIST_HEAD(&writer->lanes);
	INIT_LIST_HEAD(&writer->idle);
}

int vd_writer_prepare(struct vd_requests *requests)
{
	struct batch *batch;
	unsigned int n, i;

	vd_writer_exit(&requests->writer);
	for (n = 0; n < VD_NR_BATCHES; n++) {
		batch = kvzalloc(sizeof(*batch), GFP_NOIO);
		if (!batch)
			return -ENOMEM;
		list_add(&batch->link, &requests->writer.idle);
		batch->requests = requests;
		INIT_WORK(&batch->place_work, place_work);
		INIT_WORK(&batch->send_work, send_work);
		INIT_WORK(&batch->install_work, install_work);
		INIT_WORK(&batch->install_here_work, install_here_work);
		for (i = 0; i < VD_MAX_IO_BLOCKS; i++) {
			INIT_WORK(&batch->prefetches[i].work, prefetch_work);
			batch->prefetches[i].batch = batch;
		}
		if (vd_buffers_alloc(batch->buffers, VD_MAX_IO_BLOCKS))
			return -ENOMEM;
	}
	return 0;
}

void vd_writer_exit(struct vd_writer *writer)
{
	struct batch *batch, *next;

	list_for_each_entry_safe(batch, next, &writer->idle, link) {
		vd_buffers_free(batch->buffers, VD_MAX_IO_BLOCKS);
		kvfree(batch);
	}
	INIT_LIST_HEAD(&writer->idle);
}
