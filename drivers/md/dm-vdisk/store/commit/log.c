// SPDX-License-Identifier: GPL-2.0
#include <asm/byteorder.h>

#include "../internal.h"

#define PAGE_CAPACITY	sizeof_field(struct vd_disk_log_page, entries)

/* The page being filled, and those that one leaf of scattered chunks can add. */
#define STEP_PAGES	4

static_assert((STEP_PAGES - 1) * (PAGE_CAPACITY / (sizeof(struct vd_disk_log_entry) +
						   VD_MAX_CHECK_SIZE)) >= VD_MAX_FANOUT);

static struct vd_disk_log_page *page_of(struct vd_log *log, u64 sequence)
{
	return log->buffers[sequence % VD_LOG_BUFFERS];
}

bool vd_log_filling(const struct vd_log *log)
{
	return log->next - log->start >= log->blocks / 4 * 3;
}

bool vd_log_full(const struct vd_log *log)
{
	return log->next - log->start + STEP_PAGES > log->blocks;
}

bool vd_log_backlogged(const struct vd_log *log)
{
	return log->next - log->committed + STEP_PAGES > VD_LOG_BUFFERS;
}

u64 vd_log_cut(struct vd_log *log)
{
	if (log->fill) {
		page_of(log, log->next++)->length = cpu_to_le32(log->fill);
		log->fill = 0;
		log->last = NULL;
	}
	return log->next;
}

void vd_log_bar(struct vd_store *store)
{
	lockdep_assert_held(&store->map.lock);
	store->log.barrier = store->map.generation;
}

static void *append(struct vd_log *log, unsigned int size)
{
	void *place = page_of(log, log->next)->entries + log->fill;

	log->fill += size;
	return place;
}

static void begin_entry(struct vd_store *store, unsigned int type, u64 chunk, unsigned int extra)
{
	struct vd_log *log = &store->log;

	if (log->fill + sizeof(*log->last) + extra > PAGE_CAPACITY)
		vd_log_cut(log);
	/* A guest that never flushes must not run out of buffers. */
	if (!log->fill && log->next - log->committed >= VD_LOG_BUFFERS / 2)
		queue_work(store->queues[VD_QUEUE_COMMIT], &log->work);

	log->last = append(log, sizeof(*log->last));
	*log->last = (struct vd_disk_log_entry){ .chunk = cpu_to_le64((u64)type << 56 | chunk) };
}

static bool continues(const struct vd_disk_log_entry *entry, unsigned int type, u64 chunk)
{
	return entry && le64_to_cpu(entry->chunk) + le64_to_cpu(entry->count) ==
			((u64)type << 56 | chunk);
}

static bool follows(const struct vd_disk_log_entry *entry, const struct vd_ptr *ptr,
		    unsigned int copy)
{
	return vd_addr_add(vd_addr_unguard(entry->address[copy]), le64_to_cpu(entry->count)) ==
	       ptr->addr[copy];
}

__le64 vd_log_guard(const struct vd_ptr *ptr, u64 chunk, unsigned int copy)
{
	struct vd_ptr unborn = *ptr;

	unborn.birth = vd_gen(0);
	return vd_ptr_guard(&unborn, vd_map_pos(0, chunk), copy, ptr->addr[copy]);
}

void vd_log_write(struct vd_store *store, u64 chunk, const struct vd_ptr *ptr)
{
	unsigned int check_size = store->crypto.check_size;
	struct vd_log *log = &store->log;

	lockdep_assert_held(&store->map.lock);
	if (!continues(log->last, VD_LOG_WRITE, chunk) || !follows(log->last, ptr, 0) ||
	    !follows(log->last, ptr, 1) || log->fill + check_size > PAGE_CAPACITY) {
		begin_entry(store, VD_LOG_WRITE, chunk, check_size);
		log->last->address[0] = vd_log_guard(ptr, chunk, 0);
		log->last->address[1] = vd_log_guard(ptr, chunk, 1);
	}
	log->last->count = cpu_to_le64(le64_to_cpu(log->last->count) + 1);
	memcpy(append(log, check_size), ptr->check, check_size);
}

void vd_log_zero(struct vd_store *store, u64 chunk, u64 count)
{
	struct vd_log *log = &store->log;

	lockdep_assert_held(&store->map.lock);
	if (!continues(log->last, VD_LOG_ZERO, chunk))
		begin_entry(store, VD_LOG_ZERO, chunk, 0);
	log->last->count = cpu_to_le64(le64_to_cpu(log->last->count) + count);
}

static int seal_page(struct vd_store *store, u64 sequence, u64 commit)
{
	struct vd_disk_log_page *page = page_of(&store->log, sequence);
	unsigned int length = le32_to_cpu(page->length);

	vd_page_describe(store, page, vd_log_pos(sequence), vd_gen(0));
	page->chain = cpu_to_le64(store->log.chain);
	page->commit = cpu_to_le64(commit);
	page->padding = 0;
	memset(page->entries + length, 0, PAGE_CAPACITY - length);
	return vd_crypto_sign_block(&store->crypto, page);
}

/*
 * Four pieces at most: the ring wraps once, and two multiples of VD_MAX_IO_BLOCKS pass.
 * -EAGAIN: a device has refused one.
 */
static int write_pages(struct vd_store *store, u64 first, u64 end)
{
	struct vd_log *log = &store->log;
	struct vd_mirror *mirror = log->mirrors;
	u64 sequence;
	int r = 0;

	for (sequence = first; sequence < end && !r; sequence++)
		r = seal_page(store, sequence, first);
	if (r)
		return r;

	for (sequence = first; sequence < end; sequence += mirror++->count) {
		u64 slot = sequence % log->blocks;

		*mirror = (struct vd_mirror){
			.addr = { vd_addr_add(log->address[0], slot),
				  vd_addr_add(log->address[1], slot) },
			.count = min3(end - sequence, log->blocks - slot,
				      VD_MAX_IO_BLOCKS - sequence % VD_MAX_IO_BLOCKS),
			.buffers = &log->buffers[sequence % VD_LOG_BUFFERS],
			.kind = VD_KIND_LOG,
			.fua = true,
		};
	}
	vd_mirror_run_all(store, log->mirrors, mirror - log->mirrors);
	while (mirror != log->mirrors)
		if (!vd_mirror_retry(store, --mirror))
			r = -EAGAIN;
	return vd_store_failed(store) ? -EIO : r;
}

/* A page of the log has no other place to go, but a checkpoint makes it needless. */
static int checkpoint_instead(struct vd_store *store)
{
	vd_gen_t barrier;

	mutex_lock(&store->map.lock);
	vd_log_bar(store);
	barrier = store->log.barrier;
	mutex_unlock(&store->map.lock);
	return vd_checkpoint_reach(store, barrier);
}

/* Unless it fails, returns with map.lock held and no barrier in the way. */
static int lock_past_barrier(struct vd_store *store)
{
	vd_gen_t barrier;
	int r = 0;

	while (!r) {
		mutex_lock(&store->map.lock);
		barrier = store->log.barrier;
		if (!vd_gen_after(barrier, READ_ONCE(store->durable)))
			break;
		mutex_unlock(&store->map.lock);
		r = vd_checkpoint_reach(store, barrier);
	}
	return r;
}

static int commit(struct vd_store *store)
{
	struct vd_log *log = &store->log;
	u64 first, end;
	int r;

	r = vd_store_failed(store) ? -EIO : lock_past_barrier(store);
	if (r)
		return r;

	/* What a durable checkpoint covers need not be written at all. */
	first = max(log->committed, log->start);
	end = vd_log_cut(log);
	mutex_unlock(&store->map.lock);

	if (first < end) {
		mutex_lock(&store->flush_lock);
		r = vd_members_flush(store) ?: write_pages(store, first, end);
		mutex_unlock(&store->flush_lock);
		if (r && r != -EAGAIN) {
			vd_store_fail(store, "the log cannot be written", r);
			return -EIO;
		}
		r = r ? checkpoint_instead(store) : 0;
		if (r)
			return r;
	}

	mutex_lock(&store->map.lock);
	WRITE_ONCE(log->committed, end);
	mutex_unlock(&store->map.lock);
	vd_progress(store);
	return 0;
}

int vd_log_commit(struct vd_store *store)
{
	long r;

	for (;;) {
		mutex_lock(&store->log.commit_lock);
		r = commit(store);
		mutex_unlock(&store->log.commit_lock);
		if (r != -ENOSPC || !READ_ONCE(store->running))
			return r;

		r = vd_budget_patience(store);
		if (r < 0)
			return r;
		wait_event_timeout(store->progress_wait,
				   !vd_store_stalled(store) || vd_store_failed(store),
				   min_t(long, r, HZ));
	}
}

static void commit_work(struct work_struct *work)
{
	struct vd_store *store = container_of(work, struct vd_store, log.work);
	struct vd_request *rq, *next;
	LIST_HEAD(served);
	int r;

	spin_lock(&store->log.lock);
	list_splice_init(&store->log.waiting, &served);
	spin_unlock(&store->log.lock);

	r = vd_log_commit(store);
	list_for_each_entry_safe(rq, next, &served, link)
		rq->done(rq, r);
}

void vd_log_flush(struct vd_store *store, struct vd_request *rq)
{
	spin_lock(&store->log.lock);
	list_add_tail(&rq->link, &store->log.waiting);
	spin_unlock(&store->log.lock);
	queue_work(store->queues[VD_QUEUE_COMMIT], &store->log.work);
}

void vd_log_init(struct vd_log *log)
{
	spin_lock_init(&log->lock);
	mutex_init(&log->commit_lock);
	INIT_LIST_HEAD(&log->waiting);
	INIT_WORK(&log->work, commit_work);
}
