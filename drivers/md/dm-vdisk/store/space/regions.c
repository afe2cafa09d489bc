// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "space.h"

#define REGIONS		(VD_GROUP_BLOCKS / VD_REGION_BLOCKS)
#define SAMPLE_GROUPS	16
#define STEP_GROUPS	32
/* Blocks that lie in runs this long are in good order, and holes would spoil that. */
#define ORDERLY_RUN	32

struct scan {
	DECLARE_BITMAP(busy, VD_GROUP_BLOCKS);
	u8 used[REGIONS];
	bool orderly[REGIONS];
};

static int read_group(struct vd_space *space, vd_addr_t first, struct scan *scan)
{
	struct vd_geometry geometry = space->format->geometry[vd_addr_member(first)];
	unsigned int pin;
	int r;

	cond_resched();
	mutex_lock(&space->lock);
	/* The pin keeps the device from being let go. */
	pin = vd_pin(&space->pages->pins);
	r = vd_space_bitmap(space, first, scan->busy);
	vd_unpin(&space->pages->pins, pin);
	mutex_unlock(&space->lock);
	vd_geometry_reserve(&geometry, vd_addr_block(first), scan->busy);
	return r;
}

static void count_free(const struct scan *scan, u64 weight, struct vd_free_sample *sample)
{
	unsigned long start, end = 0;

	while ((start = find_next_zero_bit(scan->busy, VD_GROUP_BLOCKS, end)) < VD_GROUP_BLOCKS) {
		end = find_next_bit(scan->busy, VD_GROUP_BLOCKS, start);
		sample->free += weight * (end - start);
		if (end - start < VD_REGION_BLOCKS / 2)
			sample->scattered += weight * (end - start);
	}
}

int vd_regions_sample(struct vd_space *space, struct vd_free_sample *sample, gfp_t gfp)
{
	struct scan *scan = kmalloc(sizeof(*scan), gfp);
	int r = scan ? 0 : -ENOMEM;

	*sample = (struct vd_free_sample){};
	for (unsigned int member = 0; member < VD_MAX_DEVICES && !r; member++) {
		u64 blocks = READ_ONCE(space->format->geometry[member].blocks);
		u64 groups = DIV_ROUND_UP(blocks, VD_GROUP_BLOCKS);
		u64 stride = DIV_ROUND_UP(groups, SAMPLE_GROUPS);

		sample->total += blocks;
		for (u64 group = 0; group < groups && !r; group += stride) {
			u64 weight = min(stride, groups - group);

			r = read_group(space, vd_addr(member, (group + weight / 2) * VD_GROUP_BLOCKS),
				       scan);
			count_free(scan, weight, sample);
		}
	}
	kfree(scan);
	return r;
}

/* Returns the free blocks in the regions that are partly used. */
static unsigned int describe_regions(struct scan *scan)
{
	unsigned int holes = 0;

	for (unsigned int i = 0; i < REGIONS; i++) {
		unsigned long start, end = i * VD_REGION_BLOCKS, limit = end + VD_REGION_BLOCKS;
		unsigned int used = 0, runs = 0;

		for (; (start = find_next_bit(scan->busy, limit, end)) < limit; runs++) {
			end = find_next_zero_bit(scan->busy, limit, start);
			used += end - start;
		}
		scan->used[i] = used;
		scan->orderly[i] = used >= runs * ORDERLY_RUN;
		holes += used ? VD_REGION_BLOCKS - used : 0;
	}
	return holes;
}

/* A quarter of the holes is left for the pages that have to be written anew. */
static void choose_in_group(struct scan *scan, vd_addr_t first, struct vd_runs *vacating)
{
	unsigned int holes = describe_regions(scan), to_move = 0;

	for (unsigned int used = 1; used < VD_REGION_BLOCKS; used++) {
		for (unsigned int i = 0; i < REGIONS; i++) {
			if (scan->used[i] != used || scan->orderly[i])
				continue;
			holes -= VD_REGION_BLOCKS - used;
			to_move += used;
			if (to_move > holes / 4 * 3)
				return;
			vd_runs_push(vacating,
				     vd_addr_from(vd_addr_number(first) + i * VD_REGION_BLOCKS),
				     VD_REGION_BLOCKS);
		}
	}
}

/* Moves *@block on to a group that has a bitmap, or to the end of @member. */
static int find_group(struct vd_space *space, unsigned int member, u64 *block)
{
	int r;

	mutex_lock(&space->lock);
	r = vd_space_find(space, member, block, space->format->geometry[member].blocks, 0);
	mutex_unlock(&space->lock);
	return r;
}

int vd_regions_choose(struct vd_space *space, u64 *cursor, struct vd_runs *vacating)
{
	struct scan *scan = kmalloc(sizeof(*scan), GFP_NOIO);
	unsigned int member = *cursor >> VD_ADDR_BLOCK_BITS;
	u64 block = vd_addr_block(vd_addr_from(*cursor));
	int r = scan ? 0 : -ENOMEM;

	for (unsigned int i = 0; i < STEP_GROUPS && member < space->devices->nr_members && !r; i++) {
		r = find_group(space, member, &block);
		if (!r && block < space->format->geometry[member].blocks)
			r = read_group(space, vd_addr(member, block), scan);
		if (!r && block < space->format->geometry[member].blocks)
			choose_in_group(scan, vd_addr(member, block), vacating);
		block += VD_GROUP_BLOCKS;
		if (block >= space->format->geometry[member].blocks) {
			member++;
			block = 0;
		}
	}
	kfree(scan);
	*cursor = vd_addr_number(vd_addr(member, block));
	return r ?: vacating->overflow ? -ENOMEM : member < space->devices->nr_members;
}
