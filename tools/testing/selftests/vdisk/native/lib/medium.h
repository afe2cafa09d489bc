/* SPDX-License-Identifier: GPL-2.0 */
/* The blocks of a simulated disk. Sparse, and shared between copies until one changes. */
#ifndef NATIVE_MEDIUM_H
#define NATIVE_MEDIUM_H

#include "store/format/ondisk.h"

/* Never changed once a medium has it. NULL stands for zeros. */
struct content {
	unsigned int refs;
	bool unreadable;
	unsigned int tag;		/* sim_tag() of the write that brought it */
	u8 bytes[VD_BLOCK_SIZE];
};

/* All zero is a blank medium, of any size. */
struct medium {
	struct medium_shelf **shelves;
	size_t nr_shelves;
};

struct content *content_new(const void *bytes);
void content_put(struct content *content);
const u8 *content_bytes(const struct content *content);

struct content *medium_get(const struct medium *medium, u64 block);
/* Takes a reference of its own. */
void medium_set(struct medium *medium, u64 block, struct content *content);
/* The first block from @block on that has content, or U64_MAX. */
u64 medium_next(const struct medium *medium, u64 block);

struct medium medium_copy(const struct medium *medium);
void medium_free(struct medium *medium);

#endif
