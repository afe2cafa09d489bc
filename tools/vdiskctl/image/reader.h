/* SPDX-License-Identifier: GPL-2.0 */
/* Reading one state of an image from start to end. */
#ifndef VDISKCTL_IMAGE_READER_H
#define VDISKCTL_IMAGE_READER_H

#include "chain.h"

/* The most data that one call of a visitor gets. */
#define READER_PIECE	(512U << 10)

/* @data is NULL for zeros. Both numbers are multiples of 512. */
typedef void (*image_visitor)(void *context, const u8 *data, u64 length, u64 offset);

/* Visits what @layer itself holds. The rest is as in its parent, or zero. */
void layer_read_changes(const struct layer *layer, image_visitor visit, void *context);
/*
 * Visits all of @layer, or of its internal @snapshot, parents included. QEMU
 * serves a snapshot at the size of @layer, so the snapshot must not be larger.
 */
void layer_read_whole(const struct layer *layer, const struct image_snapshot *snapshot,
		      image_visitor visit, void *context);

#endif
