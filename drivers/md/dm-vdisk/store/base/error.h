/* SPDX-License-Identifier: GPL-2.0 */
/* Telling the user why something was refused. */
#ifndef DM_VDISK_STORE_ERROR_H
#define DM_VDISK_STORE_ERROR_H

#include <linux/kernel.h>

struct vd_error {
	const char *cause;	/* a short constant, fit for ti->error */
	char text[512];		/* one line: the object, the cause, the next step */
};

/* What an open for salvage has gone on without. */
#define VD_SALVAGED_LOG		0x1	/* flushed writes may be missing */
#define VD_SALVAGED_SPACE	0x2	/* needs vd_space_rebuild() before a start */
#define VD_SALVAGED_SNAPSHOTS	0x4	/* some snapshots are gone; the same */
#define VD_SALVAGED_MAP		0x8	/* a start would give up a page that the log changes */
#define VD_SALVAGED_DEVICE	0x10	/* needs vd_store_accept_missing() before a start */

/* Fills @err unless that is NULL, and returns @code. */
__printf(4, 5)
int vd_explain(struct vd_error *err, int code, const char *cause, const char *format, ...);

int vd_explain_no_memory(struct vd_error *err);
/* For a checkpoint that has failed. Passes 0 through. */
int vd_explain_unwritten(struct vd_error *err, int code);

#endif
