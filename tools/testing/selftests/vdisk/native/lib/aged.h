/* SPDX-License-Identifier: GPL-2.0 */
/* A disk whose chunks have been written in any order, and what each of them should hold. */
#ifndef NATIVE_AGED_H
#define NATIVE_AGED_H

#include "scene.h"

struct aged {
	struct host *host;
	u64 chunks;
	u32 *stamps;
	u32 last_stamp;
};

/* Running, and written in order up to @percent of what its devices can hold. */
struct aged *aged_create(struct shape shape, unsigned int percent);
/* Writes @count chunks at random, and applies the buffer. */
void aged_scatter(struct aged *aged, vd_map_t disk, u64 count);
/* A copy of the stamps, which is freed with the case. */
u32 *aged_remember(const struct aged *aged);
void aged_expect(const struct aged *aged, vd_map_t map, const u32 *stamps);
/* The first disk has its stamps, before and after a reopening, and check finds nothing. */
void aged_expect_whole(struct aged *aged);

#endif
