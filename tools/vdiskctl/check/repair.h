/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Mending what an audit has found, without making anything worse:
 *
 * - A copy is rewritten only from a twin that passes its check, and only at an
 *   address that has one owner and whose pointer passes its guard.
 * - No block is freed while a lost page might still own it.
 * - Nothing is allocated or freed at all while a block has two owners.
 * - Nothing is given up that a missing device might hold, unless the user accepts that.
 * - Nothing is given up at all until two audits in a row have found the same losses.
 * - Every other change is a checkpoint, so an interruption does no harm.
 */
#ifndef VDISKCTL_CHECK_REPAIR_H
#define VDISKCTL_CHECK_REPAIR_H

#include "audit.h"

struct repair {
	struct audit audit;
	/* Closes audit.store, and sets it to the same store, opened anew for salvage. */
	int (*reopen)(struct repair *repair);
	bool accept_loss;	/* the devices that are missing will not come back */
	bool needs_consent;	/* it has held back, for lack of that */
	bool checkpointed;	/* since the last reopen() */
	struct vd_error error;	/* has a cause if the store has given one */
};

/* Takes an audit that has been run, and leaves one of what is still wrong. */
int repair_run(struct repair *repair);

#endif
