/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the disks of a store may hold, kept without any of the store's code.
 *
 * The model follows the same few windows of each disk, which may be far larger,
 * in units of 512 bytes. Writes and discards are changes, numbered across all
 * disks as they begin. Those of one unit of one disk never overlap in time.
 */
#ifndef NATIVE_MODEL_H
#define NATIVE_MODEL_H

#include "host.h"
#include "pattern.h"

#define WINDOW_UNITS	1024U
#define WINDOW_SIZE	((u64)WINDOW_UNITS * UNIT)
#define MAX_WINDOWS	32
#define BACKING_WINDOWS	3

struct change {
	u32 first, count;	/* units */
	bool zeros;
	u32 writer;		/* a disk, from its creation or a revert until the next */
	u32 ended;		/* the last change that had begun when it succeeded, or 0 */
};

/*
 * Each unit holds its change in @floor, or else any change by @writer that is numbered
 * above both that and @after, up to @ceiling. The first changes are what new disks read
 * as: zeros, and then each backing.
 */
struct view {
	u32 *floor;
	u32 after, ceiling;
	u32 writer;
};

struct model {
	u64 windows[MAX_WINDOWS];	/* their offsets, ascending */
	unsigned int nr_windows;
	u32 nr_units;
	struct sim_disk *backings[HOST_MAX_BACKINGS];
	unsigned int nr_backings;
	struct change *changes;
	size_t nr_changes;
	bool *doomed;			/* each unit may fail to read, in any map */
};

/* Places the windows at random, some next to each other, below @span bytes. */
void model_init(struct model *model, unsigned int nr_windows, u64 span, unsigned int nr_backings);
void model_free(struct model *model);

u64 model_offset(const struct model *model, u32 unit);
/* How many units lie within a disk of @size bytes. */
u32 model_units_within(const struct model *model, u64 size);
/* How many of the @count units from @first on follow each other on the disk. */
u32 model_contiguous(const struct model *model, u32 first, u32 count);

/* Returns the number of the change, which is also the stamp of what it writes. */
u32 model_change(struct model *model, u32 writer, u32 first, u32 count, bool zeros);

static inline u32 model_last_change(const struct model *model)
{
	return model->nr_changes - 1;
}

/* Excuses a range of the disk from being readable, or none any more. */
void model_doom(struct model *model, u64 offset, u64 length);
void model_undoom(struct model *model);

/* The floor of a new disk on the backing number @origin, counted from 1, or on none. */
u32 *model_new_floor(const struct model *model, unsigned int origin);
/* A copy. */
u32 *model_floor(const struct model *model, const u32 *floor);
void model_copy_floor(const struct model *model, u32 *to, const u32 *from);
/* Adds the writer's changes that had succeeded when the change @later began. */
void model_raise_floor(const struct model *model, struct view *view, u32 later);

/*
 * Whether @view allows @data for these units. If so, and @found is not NULL, it
 * gets their changes. If not, model_complaint says why.
 */
bool model_allows(const struct model *model, const struct view *view, u32 first, u32 count,
		  const void *data, u32 *found);
/* The same for all that a disk or snapshot of @size bytes reads as. */
bool model_allows_disk(const struct model *model, const struct view *view, struct vd_store *store,
		       vd_map_t map, u64 size, u32 *found);

extern char model_complaint[200];

#endif
