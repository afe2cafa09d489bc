/* SPDX-License-Identifier: GPL-2.0 */
/* A set of addresses: a bit for each block, in those parts of a device that have any. */
#ifndef VDISKCTL_CHECK_BLOCK_SET_H
#define VDISKCTL_CHECK_BLOCK_SET_H

#include "store/inspect.h"

/* All zero is an empty set. */
struct block_set {
	struct {
		unsigned long **bitmaps;
		size_t nr_bitmaps;
	} members[VD_MAX_DEVICES];
	u64 count;
	bool incomplete;	/* an addition found no memory */
};

void block_set_free(struct block_set *set);

/* Returns whether @addr was new. */
bool block_set_add(struct block_set *set, vd_addr_t addr);
bool block_set_has(const struct block_set *set, vd_addr_t addr);

#define BLOCK_SET_END vd_addr_from(~0ULL)

/* The first address that is not below @number, or BLOCK_SET_END. */
vd_addr_t block_set_from(const struct block_set *set, u64 number);

#define block_set_for_each(addr, set)						\
	for (vd_addr_t addr = block_set_from(set, 0); addr != BLOCK_SET_END;	\
	     addr = block_set_from(set, vd_addr_number(addr) + 1))

/* Unlike vd_addr_add(), this also counts on from block 0 of the first device. */
static inline vd_addr_t address_after(vd_addr_t addr, u64 blocks)
{
	return vd_addr_from(vd_addr_number(addr) + blocks);
}

#endif
