// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include <linux/bitmap.h>

#include "block-set.h"

#define BITMAP_BLOCKS	32768UL

void block_set_free(struct block_set *set)
{
	for (unsigned int member = 0; member < VD_MAX_DEVICES; member++) {
		for (size_t i = 0; i < set->members[member].nr_bitmaps; i++)
			free(set->members[member].bitmaps[i]);
		free(set->members[member].bitmaps);
	}
	*set = (struct block_set){};
}

static unsigned long *make_bitmap(struct block_set *set, unsigned int member, size_t index)
{
	unsigned long **bitmaps = set->members[member].bitmaps;
	size_t had = set->members[member].nr_bitmaps;

	if (index >= had) {
		size_t wanted = roundup_pow_of_two(index + 1);

		bitmaps = reallocarray(bitmaps, wanted, sizeof(*bitmaps));
		if (!bitmaps)
			return NULL;
		memset(bitmaps + had, 0, (wanted - had) * sizeof(*bitmaps));
		set->members[member].bitmaps = bitmaps;
		set->members[member].nr_bitmaps = wanted;
	}
	if (!bitmaps[index])
		bitmaps[index] = calloc(BITS_TO_LONGS(BITMAP_BLOCKS), sizeof(long));
	return bitmaps[index];
}

bool block_set_add(struct block_set *set, vd_addr_t addr)
{
	u64 block = vd_addr_block(addr);
	unsigned long *bitmap = make_bitmap(set, vd_addr_member(addr), block / BITMAP_BLOCKS);

	if (!bitmap) {
		set->incomplete = true;
		return true;
	}
	if (__test_and_set_bit(block % BITMAP_BLOCKS, bitmap))
		return false;
	set->count++;
	return true;
}

static const unsigned long *bitmap_of(const struct block_set *set, unsigned int member, u64 block)
{
	size_t index = block / BITMAP_BLOCKS;

	if (member >= VD_MAX_DEVICES)
		return NULL;
	return index < set->members[member].nr_bitmaps ? set->members[member].bitmaps[index] : NULL;
}

bool block_set_has(const struct block_set *set, vd_addr_t addr)
{
	const unsigned long *bitmap = bitmap_of(set, vd_addr_member(addr), vd_addr_block(addr));

	return bitmap && test_bit(vd_addr_block(addr) % BITMAP_BLOCKS, bitmap);
}

vd_addr_t block_set_from(const struct block_set *set, u64 number)
{
	vd_addr_t addr = vd_addr_from(number);
	u64 block = vd_addr_block(addr);

	for (unsigned int member = vd_addr_member(addr); member < VD_MAX_DEVICES; member++) {
		while (block < set->members[member].nr_bitmaps * BITMAP_BLOCKS) {
			const unsigned long *bitmap = bitmap_of(set, member, block);
			u64 base = round_down(block, BITMAP_BLOCKS);
			u64 bit = bitmap ? find_next_bit(bitmap, BITMAP_BLOCKS, block - base) :
					  BITMAP_BLOCKS;

			block = base + bit;
			if (bit < BITMAP_BLOCKS)
				return vd_addr(member, block);
		}
		block = 0;
	}
	return BLOCK_SET_END;
}
