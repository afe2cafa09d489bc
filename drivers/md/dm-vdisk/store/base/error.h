/* SPDX-License-Identifier: GPL-2.0 */
/* Telling the user why something was refused. */
#ifndef DM_VDISK_STORE_ERROR_H
#define DM_VDISK_STORE_ERROR_H

#include "../store.h"

/* Fills @err, and returns @code. */
__printf(4, 5)
int vd_explain(struct vd_error *err, int code, const char *cause, const char *format, ...);

int vd_explain_no_memory(struct vd_error *err);
/* For a checkpoint that has failed. Passes 0 through. */
int vd_explain_unwritten(struct vd_error *err, int code);

#endif
