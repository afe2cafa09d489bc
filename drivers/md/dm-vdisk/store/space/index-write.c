// SPDX-License-Identifier: GPL-2.0
/*
 * Writing the next version of the space index.
 *
 * Each page goes to its spare places, so that freeing never needs free space.
 * A page that is written for the first time has to be given all four of its
 * places, which changes the index in turn: they are counted and allocated
 * until the count stands still, and only then is anything written. A page whose
 * spare a device has refused gives up its four places, and starts afresh. So does one that
 * is misplaced, but only when it is asked to, since room must have been reserved for that.
 */
#include "space.h"

struct update {
	struct vd_space *space;
	struct vd_draft *draft;
	bool counting;
	size_t homeless;	/* pages that need new places, */
	size_t evicted;		/* and those of them that have given up their old ones */
};

static u64 next_change(const struct vd_deltas *deltas, vd_addr_t from)
{
	return min(vd_runs_next(&deltas->taken, from), vd_runs_next(&deltas->freed, from));
}

/* Whether the page of @entry is to be written anew, or with @below one at or below it. */
static bool is_asked_for(const struct vd_draft *draft, const struct vd_space_entry *entry, bool below)
{
	u64 first = vd_addr_number(vd_addr(entry->member, entry->first));
	const struct vd_pos *pos;

	for (pos = draft->rewrites; pos < draft->rewrites + draft->nr_rewrites; pos++)
		if ((entry->level == pos->level || (below && entry->level > pos->level)) &&
		    pos->first - first < entry->end - entry->first)
			return true;
	return false;
}

static bool is_touched(const struct update *update, const struct vd_space_entry *entry)
{
	vd_addr_t first = vd_addr(entry->member, entry->first);

	if (is_asked_for(update->draft, entry, true))
		return true;
	return min(next_change(&update->draft->deltas, first),
		   next_change(&update->draft->own, first)) <
	       vd_addr_number(first) + entry->end - entry->first;
}

static bool has_places(const struct vd_space_entry *entry)
{
	return vd_ptr_owns(&entry->ptr, 0) && vd_ptr_owns(&entry->ptr, 1) && entry->spare[0] &&
	       entry->spare[1];
}

static bool is_evicted(const struct update *update, const struct vd_space_entry *entry)
{
	const struct vd_placement *placement = &update->space->format->placement;

	if (!has_places(entry))
		return false;
	return vd_spool_refused(&update->draft->spool, entry->spare[0]) ||
	       ((vd_misplaced(placement, entry->ptr.addr) || vd_misplaced(placement, entry->spare)) &&
		is_asked_for(update->draft, entry, false));
}

static void count_page(struct update *update, const struct vd_space_entry *entry)
{
	struct vd_runs *freed = &update->draft->own.freed;

	if (is_evicted(update, entry) && !vd_runs_has(freed, entry->spare[0])) {
		vd_runs_add_ptr(freed, &entry->ptr);
		vd_runs_add(freed, entry->spare[0], 1);
		vd_runs_add(freed, entry->spare[1], 1);
		vd_runs_sort(freed);
	}
	update->evicted += is_evicted(update, entry);
	update->homeless += !has_places(entry) || is_evicted(update, entry);
}

static unsigned int longest_free_run(const unsigned long *bitmap)
{
	unsigned long start, end = 0, longest = 0;

	while ((start = find_next_zero_bit(bitmap, VD_GROUP_BLOCKS, end)) < VD_GROUP_BLOCKS) {
		end = find_next_bit(bitmap, VD_GROUP_BLOCKS, start);
		longest = max(longest, end - start);
	}
	return longest;
}

static int build_bitmap(struct update *update, struct vd_space_entry *entry, void *page)
{
	unsigned long *bitmap = update->draft->bitmap;
	vd_addr_t first = vd_addr(entry->member, entry->first);
	__le64 *words = vd_page_payload(page);
	int r = vd_space_entry_bitmap(update->space, entry, bitmap);

	if (r)
		return r;
	vd_runs_apply(&update->draft->deltas.taken, first, bitmap, true);
	vd_runs_apply(&update->draft->own.taken, first, bitmap, true);
	vd_runs_apply(&update->draft->deltas.freed, first, bitmap, false);
	vd_runs_apply(&update->draft->own.freed, first, bitmap, false);
	for (unsigned int i = 0; i < BITS_TO_LONGS(VD_GROUP_BLOCKS); i++)
		words[i] = cpu_to_le64(bitmap[i]);

	entry->used = bitmap_weight(bitmap, VD_GROUP_BLOCKS);
	vd_geometry_reserve(&update->space->format->geometry[entry->member], entry->first, bitmap);
	entry->longest = longest_free_run(bitmap);
	return 0;
}

static int write_page(struct update *update, struct vd_space_entry *entry, void *page,
		      struct vd_disk_space_entry *raw)
{
	struct vd_pos pos = vd_space_pos(entry);
	struct vd_space *space = update->space;
	int r;

	/* Go by what the count gave up. The spool may have met more refusals since then. */
	if (has_places(entry) && !vd_runs_has(&update->draft->own.freed, entry->spare[0])) {
		swap(entry->ptr.addr[0], entry->spare[0]);
		swap(entry->ptr.addr[1], entry->spare[1]);
	} else {
		vd_places_pop(&update->draft->places, entry->ptr.addr);
		vd_places_pop(&update->draft->places, entry->spare);
	}
	entry->ptr.birth = update->draft->generation;
	r = vd_page_seal(space->format, page, pos, &entry->ptr);
	if (r)
		return r;

	vd_ptr_encode(space->format, &entry->ptr, pos, &raw->ptr);
	for (unsigned int copy = 0; copy < 2; copy++)
		raw->spare[copy] = vd_ptr_guard(&entry->ptr, pos, 2 + copy, entry->spare[copy]);
	raw->used = cpu_to_le64(entry->used);
	raw->longest = cpu_to_le16(entry->longest);

	vd_page_cache(space->pages, &entry->ptr, page);
	return vd_spool_add(&update->draft->spool, page, &entry->ptr, VD_KIND_SPACE);
}

static int update_entry(struct update *update, struct vd_space_entry *entry,
			struct vd_disk_space_entry *raw);

static void copy_whole(const void *page, void *to)
{
	memcpy(to, page, VD_BLOCK_SIZE);
}

static int build_index(struct update *update, struct vd_space_entry *entry, void *page)
{
	struct vd_disk_space_entry *raw;
	struct vd_space_entry child;
	int r = 0;

	if (entry->ptr.type == VD_PTR_HOLE)
		memset(page, 0, VD_BLOCK_SIZE);
	else
		r = vd_space_read(update->space, entry, copy_whole, page);

	entry->used = 0;
	entry->longest = 0;
	for (u64 block = entry->first; block < entry->end && !r; block = child.end) {
		raw = vd_space_child(update->space, entry, page, block, &child);
		r = update_entry(update, &child, raw);
		entry->used += child.used;
		entry->longest = max(entry->longest, child.longest);
	}
	return r;
}

/* Recurses VD_SPACE_HEIGHT deep, with a buffer for each level. */
static int update_entry(struct update *update, struct vd_space_entry *entry,
			struct vd_disk_space_entry *raw)
{
	void *page = update->draft->pages[entry->level];
	int r = 0;

	if (!is_touched(update, entry))
		return 0;

	if (entry->level)
		r = build_index(update, entry, page);
	if (update->counting) {
		count_page(update, entry);
		return r;
	}
	if (!entry->level)
		r = build_bitmap(update, entry, page);
	return r ?: write_page(update, entry, page, raw);
}

static int update_members(struct update *update)
{
	struct vd_space_entry root;
	int r = 0;

	for (unsigned int i = 0; i < update->space->devices->nr_members && !r; i++) {
		vd_space_root(update->space, i, &root);
		r = update_entry(update, &root, &update->draft->roots.entries[i]);
	}
	return r;
}

int vd_space_write(struct vd_space *space, struct vd_draft *draft)
{
	struct vd_deltas *deltas = &draft->deltas, *own = &draft->own;
	struct update update = { space, draft, .counting = true };
	size_t placed = 0;
	int r;

	draft->roots = space->roots;
	draft->roots.generation = draft->generation;
	vd_runs_sort(&deltas->taken);
	vd_runs_sort(&deltas->freed);

	for (;;) {
		vd_runs_sort(&own->taken);
		if (deltas->taken.overflow || deltas->freed.overflow || own->taken.overflow ||
		    own->freed.overflow)
			return -ENOMEM;
		update.homeless = 0;
		update.evicted = 0;
		r = update_members(&update);
		if (r)
			return r;
		if (update.homeless == placed)
			break;

		r = vd_places_fill(space, &draft->places, 2 * update.homeless, &own->taken);
		if (r)
			return r;
		placed = update.homeless;
	}

	draft->roots.blocks += 4 * (placed - update.evicted);
	update.counting = false;
	return update_members(&update);
}
