/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finding the blocks that only one map has, a leaf at a time and in post-order.
 *
 * A block is the map's alone if it was born after @floor, and @heir has something younger in
 * its place. Where damage hides the answer, the block is left out, and so leaks.
 */
#ifndef DM_VDISK_STORE_SURVEY_H
#define DM_VDISK_STORE_SURVEY_H

#include "../maps/maps.h"

struct vd_survey {
	struct vd_maps *maps;
	struct vd_map *map;		/* not a disk that can still be written */
	struct vd_map *heir;		/* or NULL */
	vd_gen_t floor;
	bool exact;			/* fail, rather than leave out a page that cannot be read */

	/* So far. */
	unsigned int units;
	unsigned int leaves;
	bool leaked;

	/* From the chunk that was asked for up to @end, these blocks can go. */
	u64 end;
	unsigned int count;
	struct vd_ptr doomed[VD_MAX_FANOUT + VD_MAX_HEIGHT];

	struct vd_descent path[VD_MAX_HEIGHT];
	struct vd_ptr theirs[VD_MAX_FANOUT];
};

int vd_survey_unit(struct vd_survey *survey, u64 chunk);
/* Whether it has done enough for one step. */
bool vd_survey_spent(const struct vd_survey *survey);

#endif
