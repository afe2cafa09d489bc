/* SPDX-License-Identifier: GPL-2.0 */
/* The ways in which a simulated disk can be imperfect. All zero is a perfect disk. */
#ifndef NATIVE_SIM_FAULTS_H
#define NATIVE_SIM_FAULTS_H

#include "store/devices/device.h"

#define SIM_MAX_BAD	32

struct sim_disk;

/* Faults that leave no trace once they are switched off, except in what was written. */
struct sim_faults {
	unsigned int kinds;		/* bit n: the next three strike I/O of kind n; 0 for all */
	unsigned int nr_misreads;	/* the next reads succeed, with a wrong bit */
	unsigned int nr_write_errors;	/* the next writes fail */
	unsigned int nr_lost_writes;	/* the next writes succeed, and do nothing */

	unsigned int misread_percent;
	unsigned int super_error_percent;	/* of the writes of superblocks */
	unsigned int wear_permille;	/* of writes, under which sectors go bad for good */
	unsigned int discard_ms;
	bool full;			/* a block that holds nothing cannot be written */

	/*
	 * Writes that succeed, and land nowhere or somewhere else. These can destroy the
	 * last copy of a block, unless @expendable keeps them to what has a twin.
	 */
	unsigned int lose_percent;
	unsigned int misdirect_percent;
	unsigned int expendable;	/* see sim_tag() */
};

/* The bit of @expendable for one copy of one kind of block. */
static inline unsigned int sim_tag(enum vd_kind kind, unsigned int copy)
{
	return 1U << (2 * kind + copy);
}

/* Chunks that can never be written again. */
struct sim_bad {
	u64 first;
	u64 count;
	bool unreadable;
};

void sim_disk_go_bad(struct sim_disk *disk, u64 first, u64 count, bool unreadable);

/* For sim-disk.c. Each is asked once, when its I/O ends. */

int sim_read_error(struct sim_disk *disk, const struct vd_io *io);
void sim_misread(struct sim_disk *disk, const struct vd_io *io);
int sim_write_error(struct sim_disk *disk, const struct vd_io *io);
/* Returns whether the write is not to arrive where it should. */
bool sim_write_astray(struct sim_disk *disk, const struct vd_io *io);

bool sim_is_bad(const struct sim_disk *disk, u64 block);

#endif
