/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A history on hostile devices.
 *
 * It is a series of episodes. In each, faults that are drawn by the seed strike while
 * guests, jobs and power cuts go on, and any request may fail. Then the faults that can
 * pass do, and the store is mended as its status and its errors say.
 *
 * The faults never destroy the last copy of anything, except of the blocks that an episode
 * dooms on purpose. So the test knows what has to be readable without asking the store.
 */
#ifndef NATIVE_ORDEAL_H
#define NATIVE_ORDEAL_H

#include "history.h"

struct ordeal {
	struct history history;
	bool spread;
	bool silent;		/* copies have been damaged without the store being told */
	bool doomed;		/* some blocks have no copy left */
	bool scarred;		/* an earlier episode was, so a fork may still have a lost block */
	bool write_faults;	/* so any device may lack blocks, and be on record for it */
	char victim[16];	/* the disk that may be silently damaged, or may leave */
};

/* @features is 0 or WITH_DISKS. The seed draws the others. */
void ordeal_run(u64 seed, unsigned int features);

/* ordeal-faults.c */

void ordeal_draw_faults(struct ordeal *ordeal);
/* NULL if it has been replaced. */
struct sim_disk *ordeal_victim(struct ordeal *ordeal);

/* ordeal-mend.c */

/* Closes the store as a crash would, after which only what was flushed is certain. */
void ordeal_abandon(struct ordeal *ordeal);
/* Returns false if no checkpoint could be written. */
bool ordeal_try_stop(struct ordeal *ordeal);
/* Opens the store if need be, with "degraded" if it asks for that, and starts it. */
int ordeal_try_start(struct ordeal *ordeal);
/* Brings back the disks that have left, and returns whether there were any. */
bool ordeal_revive_all(struct host *host);
/* Gives the store a new device for @member. Returns false if that was refused. */
bool ordeal_try_replace(struct ordeal *ordeal, unsigned int member);
/* Follows the advice until the health is ok, and fails the test if that does not happen. */
void ordeal_mend(struct ordeal *ordeal);

#endif
