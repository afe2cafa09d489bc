// SPDX-License-Identifier: GPL-2.0
/* The rules for where new blocks and the log go. */
#include <linux/bitops.h>

#include "format.h"

struct vd_placement vd_placement_for(const struct vd_format *format,
				     const struct vd_move_record *move)
{
	if (!vd_job_reshapes(move->kind))
		return (struct vd_placement){ format->copies, format->spread };
	return (struct vd_placement){
		.copies = move->flags & VD_MOVE_TWO ? 2 : 1,
		.apart = move->flags & VD_MOVE_APART,
		.leaving = move->kind == VD_JOB_REMOVE ? BIT(move->member) : 0,
	};
}

bool vd_misplaced(const struct vd_placement *placement, const vd_addr_t addr[2])
{
	for (unsigned int copy = 0; copy < 2; copy++)
		if (addr[copy] && placement->leaving & BIT(vd_addr_member(addr[copy])))
			return true;
	return placement->apart && addr[0] && addr[1] &&
	       vd_addr_member(addr[0]) == vd_addr_member(addr[1]);
}

/* While one device of two is being removed, the other gets both copies of what is new. */
bool vd_format_can_spare(const struct vd_format *format, unsigned int member)
{
	return READ_ONCE(format->spread) &&
	       (READ_ONCE(format->placement.apart) ||
		READ_ONCE(format->placement.leaving) & BIT(member));
}

/* It ends before the place of the spare superblock. */
static unsigned int near_room(const struct vd_geometry *geometry)
{
	return min_t(u64, geometry->head_blocks, geometry->far / 2) - VD_LOG_START;
}

static unsigned int roomiest(const struct vd_format *format, u32 members)
{
	unsigned int best = __ffs(members);

	for (unsigned int i = best; i < VD_MAX_DEVICES; i++)
		if (members & BIT(i) &&
		    near_room(&format->geometry[i]) > near_room(&format->geometry[best]))
			best = i;
	return best;
}

void vd_log_place_review(const struct vd_format *format, u32 usable, struct vd_log_place *log)
{
	const struct vd_geometry *geometry;
	unsigned int first, second;

	usable &= ~format->placement.leaving;
	if (!format->reshaped || !usable || !vd_misplaced(&format->placement, log->address))
		return;

	first = roomiest(format, usable);
	geometry = &format->geometry[first];
	usable &= ~BIT(first);
	log->address[0] = vd_addr(first, VD_LOG_START);
	if (usable) {
		second = roomiest(format, usable);
		log->blocks = near_room(&format->geometry[second]);
		log->address[1] = vd_addr(second, VD_LOG_START);
	} else if (geometry->far_blocks >= VD_LOG_START + VD_MIN_LOG_BLOCKS) {
		log->blocks = min(near_room(geometry), geometry->far_blocks - VD_LOG_START);
		log->address[1] = vd_addr(first, geometry->far + VD_LOG_START);
	} else {
		log->blocks = near_room(geometry) / 2;
		log->address[1] = vd_addr(first, VD_LOG_START + log->blocks);
	}
	log->blocks = min_t(unsigned int, log->blocks, VD_MAX_LOG_BLOCKS);
}
