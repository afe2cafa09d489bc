/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where anchors are kept. It is always the user who names the place: what the
 * store says about it could be rolled back with the rest.
 */
#ifndef VDISKCTL_KEY_ANCHOR_H
#define VDISKCTL_KEY_ANCHOR_H

#include "cli/cli.h"

struct anchor_place {
	char *name;		/* an absolute path, or "tpm:N" */
	bool in_tpm;
	unsigned int number;
	char *tpm;		/* for tpm_open() */
};

/* Takes the values of --anchor and --tpm. NULL if there is no @text. */
struct anchor_place *anchor_place(const char *text, const char *tpm);
void anchor_place_free(struct anchor_place *place);

/* False if there is none yet. */
bool anchor_read(const struct anchor_place *place, struct vd_disk_anchor *anchor);
/* Atomic and durable. Returns NULL, or the cause of its failure for the caller to free. */
char *anchor_write(const struct anchor_place *place, const struct vd_disk_anchor *anchor);

#endif
