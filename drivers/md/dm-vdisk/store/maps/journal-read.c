// SPDX-License-Identifier: GPL-2.0
/*
 * Filling the buffer from the journal, which is hostile input. Its pointers are copied as they
 * are, since their guards are checked wherever they are used.
 *
 * A page that is lost may have replaced or applied any record before it, and those could then
 * point to blocks that have been freed. So a salvage keeps only the records that follow it.
 */
#include <linux/sched.h>

#include "maps.h"

#define MAX_SEGMENT_NUMBER	BIT_ULL(56)

struct reader {
	struct vd_maps *maps;
	int damage;			/* the first error that a salvage has gone past */
	struct vd_wanted wanted[VD_MAX_FETCH];
	u8 page[VD_BLOCK_SIZE];
};

/* Nothing reads a page of the journal twice, so it does not stay in the cache. */
static int read_page(struct reader *reader, const struct vd_ptr *ptr, struct vd_pos pos)
{
	struct vd_pages *pages = reader->maps->pages;
	int r = vd_page_copy(pages, ptr, pos, false, 0, VD_BLOCK_SIZE, reader->page);

	if (!r)
		vd_cache_forget(&pages->cache, ptr);
	return r;
}

/* Returns 0 if the reading goes on, without all that came before. */
static int note_damage(struct reader *reader, int error)
{
	if (error == -ENOMEM || !reader->maps->base->salvage)
		return error;
	reader->damage = reader->damage ?: error;
	vd_buffer_forget_all(reader->maps);
	return 0;
}

/* Adds the segment at *@ptr to the front of the list, and leaves the one before it there. */
static int read_segment(struct reader *reader, struct vd_ptr *ptr, u64 number)
{
	const struct vd_disk_segment *raw = vd_page_payload(reader->page);
	struct vd_journal *journal = &reader->maps->journal;
	int r = read_page(reader, ptr, vd_segment_pos(number));
	struct vd_segment *segment;

	if (r)
		return r;
	segment = kzalloc(sizeof(*segment), GFP_NOIO);
	if (!segment)
		return -ENOMEM;
	segment->number = number;
	segment->ptr = *ptr;
	INIT_LIST_HEAD(&segment->nodes);
	memcpy(segment->pages, raw->pages, sizeof(segment->pages));
	while (segment->nr_pages < VD_SEGMENT_PAGES &&
	       memchr_inv(&raw->pages[segment->nr_pages], 0, sizeof(raw->pages[0])))
		segment->nr_pages++;

	list_add(&segment->link, &journal->segments);
	journal->nr_segments++;
	journal->nr_pages += 1 + segment->nr_pages;
	vd_ptr_decode(reader->maps->format, &raw->previous, vd_segment_pos(number - 1),
		      segment->ptr.birth, ptr);
	return 0;
}

static int read_segments(struct reader *reader, const struct vd_disk_journal *raw)
{
	struct vd_maps *maps = reader->maps;
	u64 end = le64_to_cpu(raw->end), count = le32_to_cpu(raw->count);
	struct vd_ptr ptr;
	int r = 0;

	if (!count || count > VD_MAX_SEGMENTS || end < count || end > MAX_SEGMENT_NUMBER)
		return -EUCLEAN;
	maps->journal.end = end;
	vd_ptr_decode(maps->format, &raw->newest, vd_segment_pos(end - 1), maps->devices->durable,
		      &ptr);
	while (count-- && !r)
		r = read_segment(reader, &ptr, --end);
	return r;
}

static int apply_record(struct vd_maps *maps, struct vd_segment *segment,
			const struct vd_disk_record *record)
{
	u64 head = le64_to_cpu(record->chunk), chunk = head % VD_MAX_CHUNKS;
	unsigned int type = head >> VD_LOG_TYPE_SHIFT;
	u16 number = head >> VD_LOG_DISK_SHIFT;
	struct vd_map *disk;

	if (number >= VD_MAX_DISKS || (type != VD_RECORD_PUT && type != VD_RECORD_APPLIED) ||
	    vd_buffer_is_absurd(&maps->buffer))
		return -EUCLEAN;
	/* The records of a deleted disk have all been applied, but another may have its number. */
	disk = maps->registry.disks[number];
	if (!disk || disk->recovered || chunk >= roundup(vd_map_chunks(disk), maps->fanout))
		return 0;

	if (type == VD_RECORD_APPLIED)
		vd_buffer_forget(maps, disk, chunk,
				 chunk + min_t(u64, le64_to_cpu(record->count), VD_MAX_CHUNKS));
	else if (chunk < vd_map_chunks(disk))
		return vd_buffer_restore(maps, disk, chunk, &record->ptr, segment);
	return 0;
}

static int apply_page(struct reader *reader, struct vd_segment *segment,
		      const struct vd_wanted *page)
{
	unsigned int size = vd_record_size(reader->maps), left = VD_PER_PAGE(size);
	const struct vd_disk_record *record = vd_page_payload(reader->page);
	int r = read_page(reader, &page->ptr, page->pos);

	for (; !r && left-- && record->chunk; record = (const void *)record + size)
		r = apply_record(reader->maps, segment, record);
	cond_resched();
	return r ? note_damage(reader, r) : 0;
}

static int apply_segment(struct reader *reader, struct vd_segment *segment)
{
	unsigned int first, count, i;
	int r = 0;

	for (first = 0; first < segment->nr_pages && !r; first += count) {
		count = min_t(unsigned int, segment->nr_pages - first, VD_MAX_FETCH);
		for (i = 0; i < count; i++) {
			vd_segment_page(reader->maps, segment, first + i, &reader->wanted[i].ptr);
			reader->wanted[i].pos = vd_records_pos(segment, first + i);
		}
		vd_pages_fetch(reader->maps->pages, reader->wanted, count);
		for (i = 0; i < count && !r; i++)
			r = apply_page(reader, segment, &reader->wanted[i]);
	}
	return r;
}

/* After a salvage, the old segments must never be read again. */
static int start_afresh(struct vd_maps *maps)
{
	struct vd_journal *journal = &maps->journal;
	struct vd_segment *segment;
	struct vd_map *disk;
	u64 first;
	int r = 0;

	vd_maps_lock(maps);
	vd_for_each_bucket(maps, disk, first)
		r = r ?: vd_bucket_renew(maps, disk, first);
	vd_maps_unlock(maps);
	if (r)
		return r;

	list_for_each_entry(segment, &journal->segments, link) {
		journal->nr_pages -= 1 + segment->nr_pages;
		journal->nr_segments--;
	}
	list_splice_init(&journal->segments, &journal->dropped);
	vd_journal_release(maps, &maps->deltas.freed);
	return 0;
}

static int read_journal(struct reader *reader, const struct vd_disk_journal *raw)
{
	struct vd_maps *maps = reader->maps;
	int r = read_segments(reader, raw);
	struct vd_segment *segment;

	r = r ? note_damage(reader, r) : 0;
	list_for_each_entry(segment, &maps->journal.segments, link)
		r = r ?: apply_segment(reader, segment);
	if (r)
		return r;

	if (reader->damage) {
		maps->base->salvaged |= VD_SALVAGED_LOG;
		maps->leaked = true;
	}
	maps->buffer.last_put = jiffies;
	return maps->base->salvaged & (VD_SALVAGED_LOG | VD_SALVAGED_SNAPSHOTS) ?
	       start_afresh(maps) : 0;
}

int vd_journal_read(struct vd_maps *maps, const struct vd_disk_super *super, struct vd_error *err)
{
	struct reader *reader;
	int r;

	if (!(super->incompat & cpu_to_le32(VD_INCOMPAT_JOURNAL)))
		return 0;
	reader = kvzalloc(sizeof(*reader), GFP_NOIO);
	if (!reader)
		return vd_explain_no_memory(err);
	reader->maps = maps;

	r = read_journal(reader, &super->journal);
	kvfree(reader);

	if (!r || r == -ENOMEM)
		return r ? vd_explain_no_memory(err) : 0;
	return vd_explain(err, r == -EIO ? r : -EUCLEAN, "Log is damaged",
			  "a page of the journal %s, so flushed writes would be lost; check the devices, or accept the loss with vdiskctl check --repair",
			  r == -EIO ? "cannot be read" : "is damaged in both copies");
}
