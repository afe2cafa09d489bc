/* SPDX-License-Identifier: GPL-2.0 */
/* Telling data from zeros, holes and what has not changed, from the map alone. */
#ifndef DM_VDISK_STORE_QUERY_H
#define DM_VDISK_STORE_QUERY_H

#include "lost.h"

enum vd_extent_type {
	VD_EXTENT_DATA,
	VD_EXTENT_ZERO,
	VD_EXTENT_BACKING,
	VD_EXTENT_LOST,		/* known from the map alone; data can fail as well */
	VD_EXTENT_UNCHANGED,
};

/* How far a staging disk has got, and with which transfer. The store only keeps this. */
struct vd_receipt {
	u8 tag[VD_SNAPSHOT_ID_SIZE];
	u64 offset;
};

/* Like vd_extent(), but needs no pin, and a page that cannot be read is an error. */
int vd_map_extent(struct vd_maps *maps, struct vd_map *map, vd_gen_t since, u64 offset,
		  enum vd_extent_type *type, u64 *length);

#endif
