// SPDX-License-Identifier: GPL-2.0
/* Appending to the journal, and writing it. */
#include "maps.h"

static_assert(sizeof(struct vd_segment) <= VD_BLOCK_SIZE);

void vd_journal_init(struct vd_journal *journal)
{
	INIT_LIST_HEAD(&journal->segments);
	INIT_LIST_HEAD(&journal->dropped);
	INIT_LIST_HEAD(&journal->open);
	INIT_LIST_HEAD(&journal->spares);
}

static void free_nodes(struct vd_segment *segment)
{
	struct vd_node *node, *next;

	list_for_each_entry_safe(node, next, &segment->nodes, link)
		vd_node_free(node);
	INIT_LIST_HEAD(&segment->nodes);
}

void vd_journal_exit(struct vd_journal *journal)
{
	struct vd_segment *segment, *next;

	list_splice_init(&journal->dropped, &journal->segments);
	list_splice_init(&journal->open, &journal->segments);
	list_for_each_entry_safe(segment, next, &journal->segments, link) {
		free_nodes(segment);
		kfree(segment);
	}
	list_for_each_entry_safe(segment, next, &journal->spares, link)
		kfree(segment);
}

void vd_segment_page(struct vd_maps *maps, const struct vd_segment *segment, unsigned int page,
		     struct vd_ptr *ptr)
{
	vd_ptr_decode(maps->format, &segment->pages[page], vd_records_pos(segment, page),
		      segment->ptr.birth, ptr);
}

static unsigned int open_pages_limit(void)
{
	return READ_ONCE(vd_limits.dirty_pages) / 4;
}

bool vd_journal_filling(const struct vd_journal *journal)
{
	return journal->nr_open_pages > open_pages_limit() / 2;
}

static void count_page(struct vd_maps *maps)
{
	maps->journal.nr_pages++;
	maps->journal.promised += 2;
	vd_budget_charge(maps->space, 2);
}

static struct vd_segment *add_segment(struct vd_maps *maps)
{
	struct vd_segment *segment = kmalloc(sizeof(*segment), vd_maps_gfp(maps));
	struct vd_journal *journal = &maps->journal;

	if (!segment && journal->nr_spares) {
		segment = list_first_entry(&journal->spares, struct vd_segment, link);
		list_del(&segment->link);
		journal->nr_spares--;
	}
	if (!segment)
		return NULL;
	memset(segment, 0, sizeof(*segment));
	segment->number = journal->end++;
	segment->open = true;
	INIT_LIST_HEAD(&segment->nodes);
	list_add_tail(&segment->link, &journal->open);
	journal->nr_segments++;
	count_page(maps);
	return segment;
}

struct vd_segment *vd_journal_reserve(struct vd_maps *maps)
{
	struct vd_journal *journal = &maps->journal;
	struct vd_segment *segment = NULL;
	struct vd_node *node;

	lockdep_assert_held(&maps->lock);
	if (!list_empty(&journal->open))
		segment = list_last_entry(&journal->open, struct vd_segment, link);
	if (journal->room)
		return segment;
	if (maps->base->started && journal->nr_open_pages >= open_pages_limit())
		return NULL;

	node = vd_node_alloc(maps);
	if (!node)
		return NULL;
	if (!segment || segment->nr_pages == VD_SEGMENT_PAGES)
		segment = add_segment(maps);
	if (!segment) {
		vd_node_free(node);
		return NULL;
	}

	node->pos = vd_records_pos(segment, segment->nr_pages++);
	list_add_tail(&node->link, &segment->nodes);
	journal->next = vd_page_payload(memset(node->page, 0, VD_BLOCK_SIZE));
	journal->room = VD_PER_PAGE(vd_record_size(maps));
	journal->nr_open_pages++;
	count_page(maps);
	return segment;
}

static struct vd_disk_record *append(struct vd_maps *maps, u64 head)
{
	struct vd_journal *journal = &maps->journal;

	journal->last = journal->next;
	journal->last->chunk = cpu_to_le64(head);
	journal->next += vd_record_size(maps);
	journal->room--;
	return journal->last;
}

void vd_journal_put(struct vd_maps *maps, struct vd_map *disk, u64 chunk,
		    const struct vd_disk_ptr *raw)
{
	void *record = append(maps, vd_change_head(VD_RECORD_PUT, disk, chunk));

	memcpy(record + offsetof(struct vd_disk_record, ptr), raw, maps->ptr_size);
}

/* Leaves are mostly applied in order, so the last record can often cover this one too. */
void vd_journal_applied(struct vd_maps *maps, struct vd_map *disk, u64 first)
{
	u64 head = vd_change_head(VD_RECORD_APPLIED, disk, first), start;
	struct vd_disk_record *record = maps->journal.last;

	start = record ? le64_to_cpu(record->chunk) : 0;
	if (start >> VD_LOG_DISK_SHIFT != head >> VD_LOG_DISK_SHIFT ||
	    start + le64_to_cpu(record->count) > head ||
	    vd_bucket_next(maps, disk, start % VD_MAX_CHUNKS) < first)
		record = append(maps, head);
	record->count = cpu_to_le64(head - le64_to_cpu(record->chunk) + maps->fanout);
}

void vd_journal_freeze(struct vd_maps *maps)
{
	struct vd_journal *journal = &maps->journal;
	struct vd_segment *segment, *next;

	list_for_each_entry_safe(segment, next, &journal->open, link) {
		segment->open = false;
		list_move_tail(&segment->link, &journal->segments);
	}
	journal->nr_open_pages = 0;
	journal->room = 0;
	journal->last = NULL;

	list_for_each_entry_safe(segment, next, &journal->segments, link) {
		if (segment->nr_buckets)
			break;
		list_move_tail(&segment->link, &journal->dropped);
		journal->nr_pages -= 1 + segment->nr_pages;
		journal->nr_segments--;
	}
	journal->frozen_any = journal->nr_segments;
}

/* Keeps @segment as a spare if one is missing, and frees it otherwise. */
static void put_segment(struct vd_maps *maps, struct vd_segment *segment)
{
	struct vd_journal *journal = &maps->journal;

	vd_maps_lock(maps);
	if (journal->nr_spares < VD_SPARE_SEGMENTS) {
		list_add(&segment->link, &journal->spares);
		journal->nr_spares++;
	} else {
		kfree(segment);
	}
	vd_maps_unlock(maps);
}

/* For a segment whose pages are durable, or will never be written. */
static void settle(struct vd_maps *maps, struct vd_segment *segment)
{
	unsigned int blocks = 2 * (1 + segment->nr_pages);

	free_nodes(segment);
	vd_maps_lock(maps);
	maps->journal.promised -= blocks;
	vd_maps_unlock(maps);
	vd_budget_return(maps->space, blocks);
}

void vd_journal_release(struct vd_maps *maps, struct vd_runs *freed)
{
	struct vd_segment *segment, *next;
	struct vd_ptr ptr;

	list_for_each_entry_safe(segment, next, &maps->journal.dropped, link) {
		if (!list_empty(&segment->nodes))
			settle(maps, segment);
		for (unsigned int i = 0; i < segment->nr_pages; i++) {
			vd_segment_page(maps, segment, i, &ptr);
			vd_runs_add_ptr(freed, &ptr);
		}
		vd_runs_add_ptr(freed, &segment->ptr);
		list_del(&segment->link);
		put_segment(maps, segment);
	}
}

static int write_page(struct vd_maps *maps, struct vd_draft *draft, void *page, struct vd_pos pos,
		      struct vd_ptr *ptr)
{
	vd_places_pop(&draft->places, ptr->addr);
	ptr->birth = draft->generation;
	return vd_page_seal(maps->format, page, pos, ptr) ?:
	       vd_spool_add(&draft->spool, page, ptr, VD_KIND_LOG);
}

static int write_segment(struct vd_maps *maps, struct vd_draft *draft, struct vd_segment *segment,
			 const struct vd_segment *previous)
{
	struct vd_disk_segment *raw = vd_page_payload(memset(draft->pages[0], 0, VD_BLOCK_SIZE));
	int r = vd_places_fill(maps->space, &draft->places, 1 + segment->nr_pages, &draft->own.taken);
	struct vd_disk_ptr *slot = segment->pages;
	struct vd_node *node;

	if (r)
		return r;
	list_for_each_entry(node, &segment->nodes, link) {
		r = write_page(maps, draft, node->page, node->pos, &node->ptr);
		if (r)
			return r;
		vd_ptr_encode(maps->format, &node->ptr, node->pos, slot++);
	}

	memcpy(raw->pages, segment->pages, sizeof(raw->pages));
	if (previous)
		vd_ptr_encode(maps->format, &previous->ptr, vd_segment_pos(previous->number),
			      &raw->previous);
	return write_page(maps, draft, draft->pages[0], vd_segment_pos(segment->number),
			  &segment->ptr);
}

int vd_journal_write(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_super *super)
{
	struct vd_segment *segment, *newest = NULL;
	unsigned int count = 0;
	int r;

	vd_journal_release(maps, &draft->deltas.freed);
	list_for_each_entry(segment, &maps->journal.segments, link) {
		r = list_empty(&segment->nodes) ? 0 : write_segment(maps, draft, segment, newest);
		if (r)
			return r;
		newest = segment;
		count++;
	}

	memset(&super->journal, 0, sizeof(super->journal));
	super->incompat &= ~cpu_to_le32(VD_INCOMPAT_JOURNAL);
	if (!newest)
		return 0;
	super->incompat |= cpu_to_le32(VD_INCOMPAT_JOURNAL);
	vd_ptr_encode(maps->format, &newest->ptr, vd_segment_pos(newest->number),
		      &super->journal.newest);
	super->journal.end = cpu_to_le64(newest->number + 1);
	super->journal.count = cpu_to_le32(count);
	return count > VD_MAX_SEGMENTS ? -EOVERFLOW : 0;
}

void vd_journal_written(struct vd_maps *maps)
{
	struct vd_journal *journal = &maps->journal;
	struct vd_segment *segment;
	bool starved = false;

	list_for_each_entry(segment, &journal->segments, link)
		if (!list_empty(&segment->nodes))
			settle(maps, segment);

	/* Reclaim may be waiting for a write that waits for this checkpoint. */
	while (!list_empty(&journal->segments) && READ_ONCE(journal->nr_spares) < VD_SPARE_SEGMENTS &&
	       !starved) {
		segment = kmalloc(sizeof(*segment), GFP_NOWAIT | __GFP_NOWARN);
		starved = !segment;
		if (segment)
			put_segment(maps, segment);
	}
	WRITE_ONCE(journal->starved, starved);
}
