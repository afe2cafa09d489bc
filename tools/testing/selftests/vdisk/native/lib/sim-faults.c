// SPDX-License-Identifier: GPL-2.0
#include <linux/log2.h>

#include "sim-disk.h"
#include "test.h"

void sim_disk_go_bad(struct sim_disk *disk, u64 first, u64 count, bool unreadable)
{
	if (disk->nr_bad == SIM_MAX_BAD)
		return;
	trace("%s: %llu blocks at %llu go bad%s", disk->name, count, first,
	      unreadable ? ", for reads too" : "");
	disk->bad[disk->nr_bad++] = (struct sim_bad){ first, count, unreadable };
}

static bool hits_bad(const struct sim_disk *disk, u64 first, u64 count, bool reading)
{
	for (const struct sim_bad *bad = disk->bad; bad < disk->bad + disk->nr_bad; bad++)
		if (bad->first < first + count && first < bad->first + bad->count &&
		    (!reading || bad->unreadable))
			return true;
	return false;
}

bool sim_is_bad(const struct sim_disk *disk, u64 block)
{
	return hits_bad(disk, block, 1, false);
}

/* Counts down, if the I/O is of a kind that is asked for. */
static bool strikes(const struct sim_faults *faults, const struct vd_io *io, unsigned int *left)
{
	if (!*left || (faults->kinds && !(faults->kinds & BIT(io->kind))))
		return false;
	--*left;
	return true;
}

int sim_read_error(struct sim_disk *disk, const struct vd_io *io)
{
	return chance(disk->read_error_percent) || hits_bad(disk, io->block, io->count, true) ?
	       -EIO : 0;
}

void sim_misread(struct sim_disk *disk, const struct vd_io *io)
{
	struct sim_faults *faults = &disk->faults;

	if (!strikes(faults, io, &faults->nr_misreads) &&
	    !(faults->misread_percent && chance(faults->misread_percent)))
		return;
	/* Which block of a long read it is, a test that counts its misreads has to know. */
	((u8 *)io->buffers[faults->misread_percent ? random_below(io->count) : 0])
		[random_below(VD_BLOCK_SIZE)] ^= BIT(random_below(BITS_PER_BYTE));
}

/* A device needs two of the three places of its superblocks, so only one of them wears out. */
static void wear(struct sim_disk *disk, const struct vd_io *io)
{
	u64 block = io->block + random_below(io->count), count = pick(1, 1, 1, 3, 40);

	if (io->kind == VD_KIND_SUPERBLOCK) {
		if (!disk->worn_super)
			sim_disk_go_bad(disk, block, 1, chance(50));
		disk->worn_super = true;
	} else if (!is_power_of_2(block)) {
		bool is_new = memcmp(sim_disk_peek(disk, block), io->buffers[block - io->block],
				     VD_BLOCK_SIZE);

		/* What may be a good copy stays readable, and so do its neighbours. */
		sim_disk_go_bad(disk, block, min(count, roundup_pow_of_two(block) - block),
				count == 1 && is_new && io->kind != VD_KIND_LOG && chance(50));
	}
}

static bool needs_room(const struct sim_disk *disk, const struct vd_io *io)
{
	for (unsigned int i = 0; i < io->count; i++)
		if (!medium_get(&disk->current, io->block + i))
			return true;
	return false;
}

int sim_write_error(struct sim_disk *disk, const struct vd_io *io)
{
	struct sim_faults *faults = &disk->faults;

	if (io->kind == VD_KIND_SUPERBLOCK ?
	    faults->super_error_percent && chance(faults->super_error_percent) :
	    chance(disk->write_error_percent))
		return -EIO;
	if (io->op != VD_WRITE)
		return 0;
	if (faults->full && needs_room(disk, io))
		return -ENOSPC;
	if (faults->wear_permille && random_below(1000) < faults->wear_permille)
		wear(disk, io);
	return strikes(faults, io, &faults->nr_write_errors) ||
	       hits_bad(disk, io->block, io->count, false) ? -EIO : 0;
}

/* A write that goes astray mostly lands on something that matters. */
static void land_elsewhere(struct sim_disk *disk, const struct vd_io *io)
{
	u64 blocks = disk->device.size / VD_BLOCK_SIZE;
	u64 target = medium_next(&disk->current, chance(10) ? 0 : random_below(blocks));

	for (unsigned int i = 0; i < io->count && target < blocks; i++, target++) {
		const struct content *there = medium_get(&disk->current, target);

		if (there && (there->tag & disk->faults.expendable))
			sim_disk_poke(disk, target, io->buffers[i]);
	}
}

bool sim_write_astray(struct sim_disk *disk, const struct vd_io *io)
{
	struct sim_faults *faults = &disk->faults;

	if (io->op != VD_WRITE)
		return false;
	if (strikes(faults, io, &faults->nr_lost_writes))
		return true;
	if (!(faults->expendable & sim_tag(io->kind, io->copy)))
		return false;
	if (chance(faults->lose_percent))
		return true;
	if (!chance(faults->misdirect_percent))
		return false;
	land_elsewhere(disk, io);
	return true;
}
