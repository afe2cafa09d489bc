/* SPDX-License-Identifier: GPL-2.0 */
/* Reading every copy of all data of a closed store, on all cores. */
#ifndef VDISKCTL_CHECK_VERIFY_H
#define VDISKCTL_CHECK_VERIFY_H

#include "cli/cli.h"
#include "repair.h"

struct verification {
	struct repair repair;
	/* A bit for each block of a member, set if data there failed or was not read. */
	unsigned long *doubts[VD_MAX_DEVICES];
	u64 nr_blocks[VD_MAX_DEVICES];
};

/* Leaves a finished audit in verification->repair. The store must not have been started. */
void verification_run(struct verification *verification, struct vd_store *store, const char *name);
void verification_free(struct verification *verification);

/* The names of what has a lost range. Each is empty if there is none, or none any more. */
struct owner {
	char disk[VD_NAME_SIZE];
	char snapshot[VD_NAME_SIZE];
};

struct owner owner_of(struct vd_store *store, const struct vd_lost_range *range);
/* Such as "the disk" or "snapshot NAME of disk NAME", for a message. The caller frees it. */
char *owner_text(struct vd_store *store, const struct vd_lost_range *range);

/* Before an open: warns about damaged copies, and dies if anything has no good one. */
void verify_store(struct vd_store *store, const char *name);

#endif
