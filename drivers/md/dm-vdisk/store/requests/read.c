// SPDX-License-Identifier: GPL-2.0
/*
 * Reading. Neighbouring chunks are read together, straight into the caller's
 * buffer where that is safe, and verified when all have arrived. Whatever goes
 * wrong there, a lack of memory included, is settled one chunk at a time in a
 * private buffer.
 */
#include <linux/overflow.h>

#include "requests.h"

/* A read of up to this many chunks is verified at once, even in an interrupt. */
#define PROMPT_CHUNKS	4

struct read {
	struct vd_request *rq;
	struct vd_io_set set;
	struct work_struct work;
	u64 first;
	unsigned int count;
	unsigned int pin;
	unsigned int nr_ios;
	struct vd_io *ios;
	void **buffers;
	DECLARE_BITMAP(bounced, VD_MAX_IO_BLOCKS);
	struct vd_ptr ptrs[];	/* followed by the I/Os and the buffers */
};

static int read_copies(struct vd_requests *requests, struct vd_map *map, u64 chunk,
		       const struct vd_ptr *ptr, unsigned int copy, int error, void *scratch)
{
	int r = vd_copies_read(requests->devices, ptr, vd_map_pos(0, chunk), copy, error, scratch);

	if (r)
		vd_lost_add(requests->maps, map, chunk, 1);
	return r;
}

int vd_read_chunk(struct vd_requests *requests, struct vd_map *map, u64 chunk,
		  const struct vd_ptr *ptr, void *scratch)
{
	struct vd_device *backing = READ_ONCE(map->family->backing.device);

	switch (ptr->type) {
	case VD_PTR_BLOCK:
		return read_copies(requests, map, chunk, ptr,
				   vd_copy_choose(requests->devices, ptr, chunk), 0, scratch);
	case VD_PTR_ZERO:
		memset(scratch, 0, VD_BLOCK_SIZE);
		return 0;
	case VD_PTR_HOLE:
		if (!backing)
			return -EIO;
		return vd_backing_note(requests->base, &map->family->backing,
				       vd_device_rw(backing, VD_READ, VD_KIND_DATA, 0, chunk, 1,
						    scratch));
	default:
		atomic64_inc(&requests->base->unrecoverable);
		vd_lost_add(requests->maps, map, chunk, 1);
		return -EILSEQ;
	}
}

/* If @failed is given, that I/O has been tried, and gave @error unless it is in doubt. */
static int read_carefully(struct vd_request *rq, u64 chunk, const struct vd_ptr *ptr,
			  const struct vd_io *failed, int error)
{
	struct vd_requests *requests = rq->requests;
	void *scratch = mempool_alloc(&requests->devices->scratch, GFP_NOIO);
	int r;

	if (failed)
		r = read_copies(requests, rq->map, chunk, ptr, failed->copy, error, scratch);
	else
		r = vd_read_chunk(requests, rq->map, chunk, ptr, scratch);
	if (!r)
		vd_request_fill(rq, chunk, scratch);
	mempool_free(scratch, &requests->devices->scratch);
	return r;
}

static void end_request(struct vd_request *rq, unsigned int pin, int error)
{
	if (!error)
		vd_lost_remove(rq->requests->maps, rq->map, rq->offset >> VD_BLOCK_SHIFT,
			       vd_request_chunks(rq));
	vd_unpin(&rq->requests->pages->pins, pin);
	rq->done(rq, error);
}

static void read_slowly(struct vd_request *rq)
{
	u64 chunk = rq->offset >> VD_BLOCK_SHIFT, end = chunk + vd_request_chunks(rq);
	unsigned int pin = vd_pin(&rq->requests->pages->pins);
	struct vd_ptr ptr;
	int r = 0;

	for (; chunk < end && !r; chunk++)
		r = vd_map_lookup(rq->requests->maps, rq->map, chunk, 1, &ptr, false) ?:
		    read_carefully(rq, chunk, &ptr, NULL, 0);
	end_request(rq, pin, r);
}

static void free_read(struct read *read)
{
	unsigned int i;

	for_each_set_bit(i, read->bounced, read->count)
		kfree(read->buffers[i]);
	kfree(read);
}

/* NULL for the backing. */
static struct vd_member *member_of(struct read *read, const struct vd_io *io)
{
	const struct vd_ptr *ptr = &read->ptrs[io->buffers - read->buffers];

	if (ptr->type != VD_PTR_BLOCK)
		return NULL;
	return &read->rq->requests->devices->members[vd_addr_member(ptr->addr[io->copy])];
}

static int finish_chunk(struct read *read, const struct vd_io *io, unsigned int i)
{
	const struct vd_ptr *ptr = &read->ptrs[i];
	bool bounced = test_bit(i, read->bounced);
	void *block = read->buffers[i];
	u64 chunk = read->first + i;
	int r = io->error ? -EIO : 0;

	if (!r && ptr->type == VD_PTR_BLOCK)
		r = vd_chunk_open(&read->rq->requests->format->crypto, chunk, block, block,
				  ptr->check);
	if (!r && bounced)
		vd_request_fill(read->rq, chunk, block);
	if (!r || ptr->type != VD_PTR_BLOCK)
		return r;

	/* The error may be a neighbour's, and the caller's buffer may have been written to. */
	if (io->error ? io->count > 1 : !bounced)
		r = 0;
	return read_carefully(read->rq, chunk, ptr, io, r);
}

static void account(struct read *read, const struct vd_io *io)
{
	struct vd_member *member = member_of(read, io);

	if (member)
		atomic_sub(io->count, &member->reading);
	else
		vd_backing_note(read->rq->requests->base, &read->rq->map->family->backing,
				io->error);
	/* Count it here, since the retry of each chunk counts nothing if the error has passed. */
	if (unlikely(io->error) && (!member || io->count > 1)) {
		DMWARN_LIMIT("%s: cannot read %u blocks at %llu (error %d)", io->device->name,
			     io->count, io->block, io->error);
		if (member)
			atomic64_inc(&member->read_errors);
	}
}

static void finish_read(struct work_struct *work)
{
	struct read *read = container_of(work, struct read, work);
	struct vd_io *io, *end = read->ios + read->nr_ios;
	int r = 0;

	for (io = read->ios; io < end; io++)
		account(read, io);
	for (io = read->ios; io < end; io++)
		for (unsigned int i = 0; i < io->count && !r; i++)
			r = finish_chunk(read, io, io->buffers - read->buffers + i);

	end_request(read->rq, read->pin, r);
	free_read(read);
}

/*
 * Waking a worker costs more than a few checksums. But the crypto API is not for every
 * context, and nor is anything that deals with an error or with the list of losses.
 */
static bool verify_promptly(struct read *read)
{
	struct vd_requests *requests = read->rq->requests;

	if (read->count > PROMPT_CHUNKS || requests->format->checksum != VD_CHECKSUM_XXHASH64 ||
	    read->bounced[0] || READ_ONCE(requests->maps->lost.count))
		return false;
	for (unsigned int i = 0; i < read->nr_ios; i++)
		if (read->ios[i].error || !member_of(read, &read->ios[i]))
			return false;
	for (unsigned int i = 0; i < read->count; i++)
		if (read->ptrs[i].type == VD_PTR_BLOCK &&
		    vd_crypto_verify(&requests->format->crypto, read->buffers[i], VD_BLOCK_SIZE,
				     read->ptrs[i].check))
			return false;
	return true;
}

static void read_arrived(struct vd_io_set *set)
{
	struct read *read = container_of(set, struct read, set);
	struct vd_request *rq = read->rq;

	if (!verify_promptly(read)) {
		queue_work(rq->requests->base->queues[VD_QUEUE_IO], &read->work);
		return;
	}
	for (unsigned int i = 0; i < read->nr_ios; i++)
		account(read, &read->ios[i]);
	vd_unpin(&rq->requests->pages->pins, read->pin);
	free_read(read);
	rq->done(rq, 0);
}

/* Ciphertext, and bytes that have not been authenticated, never reach the caller. */
static bool find_buffer(struct read *read, unsigned int i, gfp_t flags)
{
	u64 start = (read->first + i) << VD_BLOCK_SHIFT;
	struct vd_request *rq = read->rq;
	unsigned int length;

	if (start >= rq->offset && start + VD_BLOCK_SIZE <= rq->offset + rq->length &&
	    (!rq->requests->format->cipher || read->ptrs[i].type != VD_PTR_BLOCK)) {
		read->buffers[i] = rq->segment(rq, start - rq->offset, &length);
		if (length >= VD_BLOCK_SIZE &&
		    IS_ALIGNED((unsigned long)read->buffers[i], VD_BLOCK_SIZE))
			return true;
	}
	read->buffers[i] = kmalloc(VD_BLOCK_SIZE, flags);
	__set_bit(i, read->bounced);
	return read->buffers[i];
}

/* A run stays on the copy that it began with. */
static unsigned int choose_copy(struct read *read, unsigned int i)
{
	const struct vd_ptr *ptr = &read->ptrs[i];
	struct vd_requests *requests = read->rq->requests;
	unsigned int copy;

	if (i && ptr[-1].type == VD_PTR_BLOCK) {
		copy = read->ios[read->nr_ios - 1].copy;
		if (ptr->addr[copy] == vd_addr_add(ptr[-1].addr[copy], 1) &&
		    vd_copy_sound(requests->devices, ptr, copy))
			return copy;
	}
	return vd_copy_choose(requests->devices, ptr, read->first + i);
}

/* Returns false if the request has to be read one chunk at a time instead. */
static bool plan_read(struct read *read, gfp_t flags)
{
	struct vd_requests *requests = read->rq->requests;

	for (unsigned int i = 0; i < read->count; i++) {
		const struct vd_ptr *ptr = &read->ptrs[i];
		struct vd_io io = {
			.op = VD_READ, .kind = VD_KIND_DATA, .buffers = &read->buffers[i],
			.priority = read->rq->priority,
		};

		if (ptr->type == VD_PTR_ZERO) {
			vd_request_fill(read->rq, read->first + i, NULL);
			continue;
		}
		if (ptr->type == VD_PTR_BLOCK) {
			io.copy = choose_copy(read, i);
			io.device = vd_copy_device(requests->devices, ptr, io.copy);
			io.block = vd_addr_block(ptr->addr[io.copy]);
		} else if (ptr->type == VD_PTR_HOLE) {
			io.device = READ_ONCE(read->rq->map->family->backing.device);
			io.block = read->first + i;
		}
		if (!io.device || ptr->suspect || !find_buffer(read, i, flags))
			return false;
		read->nr_ios = vd_io_append(read->ios, read->nr_ios, &io);
	}
	return true;
}

static void issue_read(struct read *read)
{
	struct blk_plug plug;
	struct vd_io *io;

	INIT_WORK(&read->work, finish_read);
	vd_io_set_init(&read->set, read_arrived);
	blk_start_plug(&plug);
	for (io = read->ios; io < read->ios + read->nr_ios; io++) {
		if (member_of(read, io))
			atomic_add(io->count, &member_of(read, io)->reading);
		vd_io_set_submit(&read->set, io);
	}
	blk_finish_plug(&plug);
	vd_io_set_put(&read->set);
}

/* Returns whether the request has been taken care of. */
static bool start_read(struct vd_request *rq, bool nowait)
{
	gfp_t flags = (nowait ? GFP_NOWAIT : GFP_NOIO | __GFP_NORETRY) | __GFP_NOWARN;
	unsigned int count = vd_request_chunks(rq);
	struct vd_requests *requests = rq->requests;
	struct read *read;
	bool planned;
	int r;

	read = kmalloc(struct_size(read, ptrs, count) +
		       count * (sizeof(*read->ios) + sizeof(*read->buffers)), flags);
	if (!read)
		return false;
	*read = (struct read){ .rq = rq, .first = rq->offset >> VD_BLOCK_SHIFT, .count = count };
	read->ios = (struct vd_io *)&read->ptrs[count];
	read->buffers = (void **)&read->ios[count];
	read->pin = vd_pin(&requests->pages->pins);

	r = vd_map_lookup(requests->maps, rq->map, read->first, count, read->ptrs, nowait);
	planned = r ? r != -EAGAIN : plan_read(read, flags);
	if (planned && read->nr_ios) {
		issue_read(read);
		return true;
	}

	if (planned)
		end_request(rq, read->pin, r);
	else
		vd_unpin(&requests->pages->pins, read->pin);
	free_read(read);
	return planned;
}

static void read_work(struct work_struct *work)
{
	struct vd_request *rq = container_of(work, struct vd_request, work);

	if (!start_read(rq, false))
		read_slowly(rq);
}

/*
 * A disk is divided into windows of leaves. A reader that comes to the start of one has the
 * leaves of the next read ahead. Returns the first chunk of that window, or 0.
 */
static u64 window_ahead(const struct vd_request *rq)
{
	u64 window = VD_MAX_FETCH * rq->requests->maps->span[1];
	u64 first = rq->offset >> VD_BLOCK_SHIFT, start = roundup(first, window);

	if (!start || start >= first + vd_request_chunks(rq))
		return 0;
	return start + window < vd_map_chunks(rq->map) ? start + window : 0;
}

static void read_ahead_work(struct work_struct *work)
{
	struct vd_request *rq = container_of(work, struct vd_request, work);
	struct vd_maps *maps = rq->requests->maps;
	unsigned int pin = vd_pin(&maps->pages->pins);
	u64 ahead = window_ahead(rq), chunks[VD_MAX_FETCH];
	struct vd_ptr ptr;

	for (unsigned int i = 0; i < VD_MAX_FETCH; i++)
		chunks[i] = ahead + i * maps->span[1];
	/* A reader that has come here in sequence has left the window before in the cache. */
	if (!vd_map_lookup(maps, rq->map, ahead - 2 * VD_MAX_FETCH * maps->span[1], 1, &ptr, true))
		vd_map_fetch(maps, rq->map, chunks, VD_MAX_FETCH);
	vd_unpin(&maps->pages->pins, pin);
	read_work(work);
}

void vd_read_submit(struct vd_request *rq)
{
	if (unlikely(window_ahead(rq)))
		vd_request_defer(rq, VD_QUEUE_IO, read_ahead_work);
	else if (!start_read(rq, true))
		vd_request_defer(rq, VD_QUEUE_IO, read_work);
}
