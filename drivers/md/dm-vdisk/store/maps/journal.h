/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The journal: the buffer on the devices.
 *
 * It records all that enters or leaves the buffer, in order. Each checkpoint appends the
 * records of its generation, and drops the oldest segments if no bucket needs them. So reading
 * it gives just the buffer that goes with that checkpoint's maps and space index.
 *
 * The log has the same writes, but only until the next checkpoint, and with a page for each
 * flush. The journal is dense, may be anywhere, and is checked by its parent like any page.
 */
#ifndef DM_VDISK_JOURNAL_H
#define DM_VDISK_JOURNAL_H

#include "registry.h"

#define VD_SPARE_SEGMENTS	32

struct vd_segment {
	struct list_head link;
	u64 number;
	unsigned int nr_pages;		/* of records */
	unsigned int nr_buckets;	/* that start here; under the maps' lock */
	bool open;			/* it belongs to the generation that is being changed */
	struct list_head nodes;		/* its pages, until they are durable */
	struct vd_ptr ptr;		/* a hole until it is written */
	struct vd_disk_ptr pages[VD_SEGMENT_PAGES];
};

struct vd_journal {
	/* Oldest first. Changed by the checkpoint only. */
	struct list_head segments;
	struct list_head dropped;	/* at the freeze, and not yet freed */

	/* Under the maps' lock. */
	struct list_head open;		/* these follow @segments */
	bool frozen_any;		/* the last checkpoint that was frozen has a journal */
	struct list_head spares;	/* segments, so that applying goes on without free memory */
	unsigned int nr_spares;
	bool starved;			/* there was no memory to replace them */
	unsigned int nr_segments;	/* these two are for both lists */
	unsigned int nr_pages;
	unsigned int nr_open_pages;
	unsigned int promised;		/* blocks, for the pages that are not durable yet */
	u64 end;			/* the number of the next segment */
	void *next;			/* where the next record goes */
	unsigned int room;		/* for records, there */
	struct vd_disk_record *last;
};

static inline struct vd_pos vd_segment_pos(u64 number)
{
	return (struct vd_pos){ number * VD_SEGMENT_PAGES, VD_TYPE_JOURNAL, 1 };
}

static inline struct vd_pos vd_records_pos(const struct vd_segment *segment, unsigned int page)
{
	return (struct vd_pos){ segment->number * VD_SEGMENT_PAGES + page, VD_TYPE_JOURNAL };
}

#define vd_record_size(maps)	(offsetof(struct vd_disk_record, ptr) + (maps)->ptr_size)

/* The first word of a record, or of an entry of the log. */
static inline u64 vd_change_head(unsigned int type, const struct vd_map *disk, u64 chunk)
{
	return (u64)type << VD_LOG_TYPE_SHIFT | (u64)disk->number << VD_LOG_DISK_SHIFT | chunk;
}

void vd_journal_init(struct vd_journal *journal);
void vd_journal_exit(struct vd_journal *journal);
/* The pointer to a page of records, in a segment that has been written. */
void vd_segment_page(struct vd_maps *maps, const struct vd_segment *segment, unsigned int page,
		     struct vd_ptr *ptr);

/* With the maps' lock. Each record needs a call of the first, which gives NULL for -ENOMEM. */
struct vd_segment *vd_journal_reserve(struct vd_maps *maps);
void vd_journal_put(struct vd_maps *maps, struct vd_map *disk, u64 chunk,
		    const struct vd_disk_ptr *raw);
void vd_journal_applied(struct vd_maps *maps, struct vd_map *disk, u64 first);
/* Whether a checkpoint is due. */
bool vd_journal_filling(const struct vd_journal *journal);

/* The steps of a checkpoint. The second may be repeated after it has failed. */
void vd_journal_freeze(struct vd_maps *maps);
int vd_journal_write(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_super *super);
void vd_journal_written(struct vd_maps *maps);
/* Frees the segments that have been dropped, and adds their blocks to @freed. */
void vd_journal_release(struct vd_maps *maps, struct vd_runs *freed);

/* Fills the buffer, after the catalog has been read: journal-read.c */
int vd_journal_read(struct vd_maps *maps, const struct vd_disk_super *super, struct vd_error *err);

#endif
