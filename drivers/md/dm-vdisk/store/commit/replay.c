// SPDX-License-Identifier: GPL-2.0
/*
 * Reading the log back. It ends at the first page with no good copy. If a later
 * page says that this one had been committed, the log is damaged, not torn.
 */
#include <linux/sched.h>

#include "commit.h"

#define WINDOW	32U

/* A stretch of one copy of the ring, read ahead. */
struct window {
	void *buffers[WINDOW];
	unsigned int first;
	unsigned int count;
	bool whole;		/* it could be read in one piece */
};

struct replay {
	struct vd_commit *commit;
	struct window windows[2];
	u64 wanted;
	struct vd_ptr ptrs[VD_MAX_IO_BLOCKS];
};

static struct vd_member *member_of(struct vd_commit *commit, unsigned int copy)
{
	return &commit->devices->members[vd_addr_member(commit->log.place.address[copy])];
}

static bool was_out(struct vd_commit *commit, unsigned int copy)
{
	unsigned int member = vd_addr_member(commit->log.place.address[copy]);

	return le16_to_cpu(commit->devices->super.image->members[member].state) == VD_MEMBER_OUT;
}

/* Whether @block is the page that the replay is looking for. */
static int verify_page(void *block, void *context)
{
	struct replay *replay = context;
	struct vd_commit *commit = replay->commit;
	struct vd_disk_log_page *page = block;

	if (!vd_page_belongs(commit->format, page, vd_log_pos(replay->wanted), vd_gen(0)) ||
	    le64_to_cpu(page->chain) != commit->log.chain)
		return -EILSEQ;
	return vd_crypto_verify_block(&commit->format->crypto, page);
}

/* -EILSEQ: the slot holds something else. With @insist, the device is asked until it is sure. */
static struct vd_disk_log_page *read_page(struct replay *replay, unsigned int copy, u64 sequence,
					  bool insist)
{
	struct window *window = &replay->windows[copy];
	struct vd_log *log = &replay->commit->log;
	unsigned int slot = sequence % log->place.blocks;
	struct vd_io io = {
		.device = member_of(replay->commit, copy)->active,
		.op = VD_READ,
		.kind = VD_KIND_LOG,
		.copy = copy,
		.block = vd_addr_block(log->place.address[copy]) + slot,
		.count = min(log->place.blocks - slot, WINDOW),
		.buffers = window->buffers,
	};
	int r;

	if (!io.device)
		return ERR_PTR(-ENODEV);
	if (slot - window->first >= window->count) {
		window->first = slot;
		window->count = io.count;
		window->whole = !vd_io_run(&io);
	}
	io.count = 1;
	io.buffers += slot - window->first;
	replay->wanted = sequence;
	if (insist)
		r = vd_io_insist(&io, verify_page, replay);
	else
		r = !window->whole && vd_io_run(&io) ? -EIO : verify_page(io.buffers[0], replay);
	return r ? ERR_PTR(r) : io.buffers[0];
}

static bool may_be_copy(const struct vd_format *format, unsigned int copy, vd_addr_t addr,
			unsigned int count)
{
	if (!addr)
		return copy >= format->copies;
	return (copy < format->copies || format->reshaped) && vd_addr_usable(format, addr, count);
}

/* An address that fails its guard is dropped: the other copy has to do. */
static int decode_first(struct vd_commit *commit, const struct vd_disk_log_entry *entry, u64 chunk,
			unsigned int count, struct vd_ptr *ptr)
{
	*ptr = (struct vd_ptr){ .type = VD_PTR_BLOCK };
	memcpy(ptr->check, entry + 1, commit->format->crypto.check_size);
	for (unsigned int copy = 0; copy < 2; copy++) {
		ptr->addr[copy] = vd_addr_unguard(entry->address[copy]);
		if (entry->address[copy] != vd_log_guard(ptr, chunk, copy)) {
			ptr->addr[copy] = vd_addr_from(0);
			ptr->suspect |= BIT(copy);
		} else if (!may_be_copy(commit->format, copy, ptr->addr[copy], count)) {
			return -EUCLEAN;
		}
	}
	return ptr->addr[0] == ptr->addr[1] ? -EUCLEAN : 0;
}

static int apply_write(struct replay *replay, struct vd_map *disk,
		       const struct vd_disk_log_entry *entry, u64 chunk, unsigned int count,
		       enum vd_route route)
{
	struct vd_commit *commit = replay->commit;
	unsigned int size = commit->format->crypto.check_size, i, done;
	const u8 *checks = (const u8 *)(entry + 1);
	struct vd_ptr first;
	int r = decode_first(commit, entry, chunk, count, &first);

	for (done = 0; done < count && !r; done += i) {
		for (i = 0; i < min(count - done, VD_MAX_IO_BLOCKS); i++) {
			replay->ptrs[i] = (struct vd_ptr){
				.type = VD_PTR_BLOCK,
				.addr = { vd_addr_add(first.addr[0], done + i),
					  vd_addr_add(first.addr[1], done + i) },
				.suspect = first.suspect,
			};
			memcpy(replay->ptrs[i].check, checks + (done + i) * size, size);
		}
		r = vd_apply_write(commit, disk, chunk + done, i, replay->ptrs, NULL, route);
	}
	return r;
}

static int apply_zero(struct vd_commit *commit, struct vd_map *disk, u64 chunk, u64 end)
{
	int r = 0;

	while (chunk < end && !r) {
		r = vd_apply_discard(commit, disk, &chunk, end);
		cond_resched();
	}
	return r;
}

static int apply_entry(struct replay *replay, const struct vd_disk_log_entry *entry,
		       unsigned int type, u64 count)
{
	struct vd_commit *commit = replay->commit;
	u64 chunk = le64_to_cpu(entry->chunk) % VD_MAX_CHUNKS;
	u16 number = le64_to_cpu(entry->chunk) >> VD_LOG_DISK_SHIFT;
	struct vd_map *disk = number < VD_MAX_DISKS ? commit->maps->registry.disks[number] : NULL;

	/* The writes of a disk that is lost must not cost the others theirs. */
	if (!disk || disk->recovered)
		return commit->base->salvaged & VD_SALVAGED_SNAPSHOTS ? 0 : -EUCLEAN;
	if (chunk + count > vd_map_chunks(disk))
		return -EUCLEAN;
	if (type == VD_LOG_ZERO)
		return apply_zero(commit, disk, chunk, chunk + count);
	return apply_write(replay, disk, entry, chunk, count,
			   type == VD_LOG_BUFFERED ? VD_ROUTE_BUFFER : VD_ROUTE_LEAF);
}

static int apply_page(struct replay *replay, const struct vd_disk_log_page *page)
{
	size_t length = le32_to_cpu(page->length), offset = 0;
	int r = 0;

	if (length > sizeof(page->entries))
		return -EUCLEAN;

	while (offset < length && !r) {
		const struct vd_disk_log_entry *entry = (const void *)(page->entries + offset);
		unsigned int type;
		u64 count;

		offset += sizeof(*entry);
		if (offset > length)
			return -EUCLEAN;
		type = le64_to_cpu(entry->chunk) >> VD_LOG_TYPE_SHIFT;
		count = le64_to_cpu(entry->count);
		if (!count || count > VD_MAX_CHUNKS || type < VD_LOG_WRITE || type > VD_LOG_BUFFERED)
			return -EUCLEAN;
		if (type != VD_LOG_ZERO)
			offset += count * replay->commit->format->crypto.check_size;
		r = offset > length ? -EUCLEAN : apply_entry(replay, entry, type, count);
	}
	return r;
}

/*
 * An acknowledged page is on every member that is current, and on at least one. A copy
 * that could not be read may be the only right one, so its device must at least answer.
 */
static bool proves_absence(struct vd_commit *commit, struct vd_disk_log_page *pages[2])
{
	/* Checkpoints have served every flush since both were put on record as out. */
	if (was_out(commit, 0) && was_out(commit, 1))
		return true;
	for (unsigned int copy = 0; copy < 2; copy++)
		if (PTR_ERR(pages[copy]) == -EIO && !vd_members_answer(commit->devices))
			return false;
	for (unsigned int copy = 0; copy < 2; copy++)
		if (PTR_ERR(pages[copy]) == -EILSEQ &&
		    (member_of(commit, copy)->state == VD_MEMBER_CURRENT ||
		     PTR_ERR(pages[!copy]) == -EILSEQ || PTR_ERR(pages[!copy]) == -ENODEV))
			return true;
	return false;
}

static int check_tail(struct replay *replay)
{
	struct vd_log *log = &replay->commit->log;
	struct vd_disk_log_page *page;

	for (u64 sequence = log->next + 1; sequence < log->start + log->place.blocks; sequence++) {
		for (unsigned int copy = 0; copy < 2; copy++) {
			page = read_page(replay, copy, sequence, false);
			if (!IS_ERR(page) && le64_to_cpu(page->commit) > log->next)
				return -EUCLEAN;
		}
	}
	return 0;
}

static int replay_pages(struct replay *replay)
{
	struct vd_commit *commit = replay->commit;
	struct vd_disk_log_page *pages[2], *page;
	struct vd_log *log = &commit->log;
	unsigned int doubtful[2] = {}, copy;
	int r;

	for (; log->next < log->start + log->place.blocks; log->next++) {
		/* One wrong read must not pass for the end of the log. */
		for (copy = 0; copy < 2; copy++) {
			pages[copy] = read_page(replay, copy, log->next, false);
			if (IS_ERR(pages[copy]))
				pages[copy] = read_page(replay, copy, log->next, true);
		}
		page = pages[IS_ERR(pages[0])];
		if (IS_ERR(page))
			return proves_absence(commit, pages) ? check_tail(replay) : -EIO;

		/* A missing copy is damage only once a later commit shows that it was not torn. */
		for (copy = 0; copy < 2; copy++) {
			if (le64_to_cpu(page->commit) == log->next) {
				log->damaged[copy] += doubtful[copy];
				doubtful[copy] = 0;
			}
			doubtful[copy] += IS_ERR(pages[copy]) &&
					  member_of(commit, copy)->state == VD_MEMBER_CURRENT;
		}
		r = apply_page(replay, page);
		if (r)
			return r;
	}
	return 0;
}

static int replay_log(struct vd_commit *commit)
{
	struct replay *replay = kvzalloc(sizeof(*replay), GFP_NOIO);
	int r;

	if (!replay)
		return -ENOMEM;
	replay->commit = commit;
	r = vd_buffers_alloc(replay->windows[0].buffers, WINDOW) ?:
	    vd_buffers_alloc(replay->windows[1].buffers, WINDOW) ?: replay_pages(replay);
	vd_buffers_free(replay->windows[0].buffers, WINDOW);
	vd_buffers_free(replay->windows[1].buffers, WINDOW);
	kvfree(replay);
	return commit->maps->deltas.taken.overflow ||
	       commit->maps->deltas.freed.overflow ? -ENOMEM : r;
}

int vd_log_replay(struct vd_commit *commit, struct vd_error *err)
{
	struct vd_log *log = &commit->log;
	int r = commit->record->clean ? 0 : replay_log(commit);

	vd_log_set_committed(commit, log->next);
	atomic64_add(log->damaged[0] + log->damaged[1], &commit->base->detected);
	if (r == -ENOMEM)
		return vd_explain_no_memory(err);
	if (r && !commit->base->salvage)
		return vd_explain(err, r, "Log is damaged",
				  "page %llu of the log %s, so flushed writes would be lost; check the devices, or accept the loss with vdiskctl check --repair",
				  log->next - log->start,
				  r == -EIO ? "cannot be read" : "is damaged in both copies");
	if (r)
		commit->base->salvaged |= VD_SALVAGED_LOG;
	return 0;
}
