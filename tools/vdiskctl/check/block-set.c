// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include <linux/bitmap.h>
#include <linux/kernel.h>

#include "block-set.h"

#define CHUNK_BLOCKS	32768UL

void block_set_free(struct block_set *set)
{
	for (unsigned int member = 0; member < VD_MAX_DEVICES; member++) {
		for (size_t i = 0; i < set->members[member].nr_chunks; i++)
			free(set->members[member].chunks[i]);
		free(set->members[member].chunks);
	}
	*set = (struct block_set){};
}

static unsigned long *make_chunk(struct block_set *set, unsigned int member, size_t index)
{
	unsigned long **chunks = set->members[member].chunks;
	size_t had = set->members[member].nr_chunks;

	if (index >= had) {
		size_t wanted = roundup_pow_of_two(index + 1);

		chunks = reallocarray(chunks, wanted, sizeof(*chunks));
		if (!chunks)
			return NULL;
		memset(chunks + had, 0, (wanted - had) * sizeof(*chunks));
		set->members[member].chunks = chunks;
		set->members[member].nr_chunks = wanted;
	}
	if (!chunks[index])
		chunks[index] = calloc(BITS_TO_LONGS(CHUNK_BLOCKS), sizeof(long));
	return chunks[index];
}

bool block_set_add(struct block_set *set, vd_addr_t addr)
{
	u64 block = vd_addr_block(addr);
	unsigned long *chunk = make_chunk(set, vd_addr_member(addr), block / CHUNK_BLOCKS);

	if (!chunk) {
		set->incomplete = true;
		return true;
	}
	if (__test_and_set_bit(block % CHUNK_BLOCKS, chunk))
		return false;
	set->count++;
	return true;
}

static const unsigned long *chunk_of(const struct block_set *set, unsigned int member, u64 block)
{
	size_t index = block / CHUNK_BLOCKS;

	if (member >= VD_MAX_DEVICES)
		return NULL;
	return index < set->members[member].nr_chunks ? set->members[member].chunks[index] : NULL;
}

bool block_set_has(const struct block_set *set, vd_addr_t addr)
{
	const unsigned long *chunk = chunk_of(set, vd_addr_member(addr), vd_addr_block(addr));

	return chunk && test_bit(vd_addr_block(addr) % CHUNK_BLOCKS, chunk);
}

vd_addr_t block_set_from(const struct block_set *set, u64 number)
{
	vd_addr_t addr = vd_addr_from(number);
	u64 block = vd_addr_block(addr);

	for (unsigned int member = vd_addr_member(addr); member < VD_MAX_DEVICES; member++) {
		while (block < set->members[member].nr_chunks * CHUNK_BLOCKS) {
			const unsigned long *chunk = chunk_of(set, member, block);
			u64 base = round_down(block, CHUNK_BLOCKS);
			u64 bit = chunk ? find_next_bit(chunk, CHUNK_BLOCKS, block - base) :
					  CHUNK_BLOCKS;

			block = base + bit;
			if (bit < CHUNK_BLOCKS)
				return vd_addr(member, block);
		}
		block = 0;
	}
	return BLOCK_SET_END;
}
