/* SPDX-License-Identifier: GPL-2.0 */
/* The options for the pace of a job. */
#ifndef VDISKCTL_DISK_PACE_H
#define VDISKCTL_DISK_PACE_H

#include "../cli/cli.h"

extern const struct command_option pace_options[];

/* The pace, as a message ends with it; to be freed. */
char *pace_words(const struct args *args);

#endif
