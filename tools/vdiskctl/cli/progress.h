/* SPDX-License-Identifier: GPL-2.0 */
/* A bar with rate and time left, on stderr if that is a terminal. */
#ifndef VDISKCTL_CLI_PROGRESS_H
#define VDISKCTL_CLI_PROGRESS_H

#include "util.h"

struct progress {
	const char *label;
	u64 total;		/* bytes; the caller may change it, and the label */
	u64 first;
	double started;
	double drawn;
	bool visible;
	bool begun;
};

void progress_start(struct progress *progress, const char *label, u64 total);
/* Cheap enough for every block. Also calls check_interrupt(). */
void progress_update(struct progress *progress, u64 done);
void progress_end(struct progress *progress);

#endif
