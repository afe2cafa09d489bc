/* SPDX-License-Identifier: GPL-2.0 */
/* Following the background job of an open disk. */
#ifndef VDISKCTL_DISK_JOB_WAIT_H
#define VDISKCTL_DISK_JOB_WAIT_H

#include "cli/cli.h"

extern const struct command_option wait_options[];	/* --wait */

/* Whether the job that the disk shows is of this @kind. */
bool job_is(const char *name, const char *kind);

/*
 * Shows progress until no job of this @kind is left. Dies if it fails, or is
 * paused or cancelled.
 */
void job_wait(const char *name, const char *kind);

#endif
