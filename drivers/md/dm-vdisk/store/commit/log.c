// SPDX-License-Identifier: GPL-2.0
#include <linux/random.h>

#include "commit.h"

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
	return log->next - log->start >= log->place.blocks / 4 * 3;
}

bool vd_log_full(const struct vd_log *log)
{
	return log->next - log->start + STEP_PAGES > log->place.blocks;
}

bool vd_log_backlogged(const struct vd_log *log)
{
	return log->next - log->committed + STEP_PAGES > VD_LOG_BUFFERS;
}

void vd_log_set_committed(struct vd_commit *commit, u64 end)
{
	commit->log.committed = end;
	WRITE_ONCE(commit->devices->history.log_end, end);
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

static void *append(struct vd_log *log, unsigned int size)
{
	void *place = page_of(log, log->next)->entries + log->fill;

	log->fill += size;
	return place;
}

static void begin_entry(struct vd_commit *commit, u64 head, unsigned int extra)
{
	struct vd_log *log = &commit->log;

	if (log->fill + sizeof(*log->last) + extra > PAGE_CAPACITY)
		vd_log_cut(log);
	/* A guest that never flushes must not run out of buffers. */
	if (!log->fill && log->next - log->committed >= VD_LOG_BUFFERS / 2)
		queue_work(commit->base->queues[VD_QUEUE_COMMIT], &log->work);

	log->last = append(log, sizeof(*log->last));
	*log->last = (struct vd_disk_log_entry){ .chunk = cpu_to_le64(head) };
}

/* The end of the largest disk is not the start of the next. */
static bool continues(const struct vd_disk_log_entry *entry, u64 head)
{
	return entry && head % VD_MAX_CHUNKS &&
	       le64_to_cpu(entry->chunk) + le64_to_cpu(entry->count) == head;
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

void vd_log_write(struct vd_commit *commit, unsigned int type, struct vd_map *disk, u64 chunk,
		  const struct vd_ptr *ptr)
{
	u64 head = vd_change_head(type, disk, chunk);
	unsigned int check_size = commit->format->crypto.check_size;
	struct vd_log *log = &commit->log;

	lockdep_assert_held(&commit->maps->lock);
	if (!continues(log->last, head) || !follows(log->last, ptr, 0) ||
	    !follows(log->last, ptr, 1) || log->fill + check_size > PAGE_CAPACITY) {
		begin_entry(commit, head, check_size);
		log->last->address[0] = vd_log_guard(ptr, chunk, 0);
		log->last->address[1] = vd_log_guard(ptr, chunk, 1);
	}
	log->last->count = cpu_to_le64(le64_to_cpu(log->last->count) + 1);
	memcpy(append(log, check_size), ptr->check, check_size);
}

void vd_log_zero(struct vd_commit *commit, struct vd_map *disk, u64 chunk, u64 count)
{
	u64 head = vd_change_head(VD_LOG_ZERO, disk, chunk);
	struct vd_log *log = &commit->log;

	lockdep_assert_held(&commit->maps->lock);
	if (!continues(log->last, head))
		begin_entry(commit, head, 0);
	log->last->count = cpu_to_le64(le64_to_cpu(log->last->count) + count);
}

static int seal_page(struct vd_commit *commit, u64 sequence, u64 first)
{
	struct vd_disk_log_page *page = page_of(&commit->log, sequence);
	unsigned int length = le32_to_cpu(page->length);

	vd_page_describe(commit->format, page, vd_log_pos(sequence), vd_gen(0));
	page->chain = cpu_to_le64(commit->log.chain);
	page->commit = cpu_to_le64(first);
	page->padding = 0;
	memset(page->entries + length, 0, PAGE_CAPACITY - length);
	return vd_crypto_sign_block(&commit->format->crypto, page);
}

/*
 * Four pieces at most: the ring wraps once, and two multiples of VD_MAX_IO_BLOCKS pass.
 * -EAGAIN: a device has refused one.
 */
static int write_pages(struct vd_commit *commit, u64 first, u64 end)
{
	struct vd_log *log = &commit->log;
	struct vd_mirror *mirror = log->mirrors;
	int r = 0;

	for (u64 sequence = first; sequence < end && !r; sequence++)
		r = seal_page(commit, sequence, first);
	if (r)
		return r;

	for (u64 sequence = first; sequence < end; sequence += mirror++->count) {
		u64 slot = sequence % log->place.blocks;

		*mirror = (struct vd_mirror){
			.addr = { vd_addr_add(log->place.address[0], slot),
				  vd_addr_add(log->place.address[1], slot) },
			.count = min3(end - sequence, log->place.blocks - slot,
				      VD_MAX_IO_BLOCKS - sequence % VD_MAX_IO_BLOCKS),
			.buffers = &log->buffers[sequence % VD_LOG_BUFFERS],
			.kind = VD_KIND_LOG,
			.fua = true,
		};
	}
	vd_mirror_run_all(commit->devices, log->mirrors, mirror - log->mirrors);
	while (mirror != log->mirrors)
		if (!vd_mirror_retry(commit->devices, --mirror))
			r = -EAGAIN;
	return vd_failed(commit->base) ? -EIO : r;
}

/* A log page that a device refuses cannot move, but after a checkpoint it is not needed. */
static int checkpoint_instead(struct vd_commit *commit)
{
	vd_gen_t barrier;

	vd_maps_lock(commit->maps);
	vd_maps_bar(commit->maps);
	barrier = commit->maps->barrier;
	vd_maps_unlock(commit->maps);
	return vd_checkpoint_reach(commit, barrier);
}

/* Unless it fails, returns with the maps locked and no barrier in the way. */
static int lock_past_barrier(struct vd_commit *commit)
{
	vd_gen_t barrier;
	int r = 0;

	while (!r) {
		vd_maps_lock(commit->maps);
		barrier = commit->maps->barrier;
		if (!vd_gen_after(barrier, READ_ONCE(commit->devices->durable)))
			break;
		vd_maps_unlock(commit->maps);
		r = vd_checkpoint_reach(commit, barrier);
	}
	return r;
}

static int commit_once(struct vd_commit *commit)
{
	struct vd_log *log = &commit->log;
	u64 first, end;
	int r = vd_failed(commit->base) ? -EIO : lock_past_barrier(commit);

	if (r)
		return r;

	/* What a durable checkpoint covers need not be written at all. */
	first = max(log->committed, log->start);
	end = vd_log_cut(log);
	vd_maps_unlock(commit->maps);

	if (first < end) {
		mutex_lock(&commit->flush_lock);
		r = vd_members_flush(commit->devices) ?: write_pages(commit, first, end);
		mutex_unlock(&commit->flush_lock);
		if (r && r != -EAGAIN) {
			vd_fail(commit->base, "the log cannot be written", r);
			return -EIO;
		}
		r = r ? checkpoint_instead(commit) : 0;
		if (r)
			return r;
	}

	vd_maps_lock(commit->maps);
	vd_log_set_committed(commit, end);
	vd_maps_unlock(commit->maps);
	vd_progress(commit->base);
	return 0;
}

int vd_log_commit(struct vd_commit *commit)
{
	long r;

	for (;;) {
		mutex_lock(&commit->log.commit_lock);
		r = commit_once(commit);
		mutex_unlock(&commit->log.commit_lock);
		if (r != -ENOSPC || !vd_running(commit->base))
			return r;

		r = vd_budget_patience(commit->space);
		if (r < 0)
			return r;
		wait_event_timeout(commit->base->progress_wait,
				   !vd_stalled(commit->base) || vd_failed(commit->base),
				   min_t(long, r, HZ));
	}
}

static void commit_work(struct work_struct *work)
{
	struct vd_commit *commit = container_of(work, struct vd_commit, log.work);
	struct vd_waiter *waiter, *next;
	LIST_HEAD(served);
	int r;

	spin_lock(&commit->log.lock);
	list_splice_init(&commit->log.waiting, &served);
	spin_unlock(&commit->log.lock);

	r = vd_log_commit(commit);
	list_for_each_entry_safe(waiter, next, &served, link)
		waiter->done(waiter, r);
}

void vd_log_flush(struct vd_commit *commit, struct vd_waiter *waiter)
{
	spin_lock(&commit->log.lock);
	list_add_tail(&waiter->link, &commit->log.waiting);
	spin_unlock(&commit->log.lock);
	queue_work(commit->base->queues[VD_QUEUE_COMMIT], &commit->log.work);
}

int vd_log_restart(struct vd_commit *commit)
{
	struct vd_log *log = &commit->log;
	int r = vd_checkpoint_begin(commit, NULL);

	if (r)
		return r;
	log->chain = get_random_u64();
	vd_log_place_review(commit->format, vd_members_in_use(commit->devices), &log->place);
	vd_maps_bar(commit->maps);
	r = vd_checkpoint_end(commit, NULL);
	if (r)
		return r;
	/* No page of the old chain is needed any more, so its damaged copies count as repaired. */
	atomic64_add(log->damaged[0] + log->damaged[1], &commit->base->healed);
	memset(log->damaged, 0, sizeof(log->damaged));
	return 0;
}

void vd_log_init(struct vd_log *log, const struct vd_disk_super *super)
{
	log->place = vd_super_log_place(super);
	log->chain = le64_to_cpu(super->log_chain);
	log->start = le64_to_cpu(super->log_start);
	log->next = log->start;
	spin_lock_init(&log->lock);
	mutex_init(&log->commit_lock);
	INIT_LIST_HEAD(&log->waiting);
	INIT_WORK(&log->work, commit_work);
}
