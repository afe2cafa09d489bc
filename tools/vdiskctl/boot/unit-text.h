/* SPDX-License-Identifier: GPL-2.0 */
/* Names and paths as systemd's units spell them. */
#ifndef VDISKCTL_BOOT_UNIT_TEXT_H
#define VDISKCTL_BOOT_UNIT_TEXT_H

#include "cli/cli.h"

enum unit_syntax {
	UNIT_FILE,		/* in a unit's file, where a '%' is doubled */
	UNIT_PROPERTY,		/* for systemd-run, where a backslash in a name is doubled */
};

/* As systemd-escape does it. Runs of slashes count as one, and none leads or trails. */
char *unit_escape(const char *text, enum unit_syntax syntax);
/* The setting that makes a unit wait for @path, which has no control characters. Or NULL. */
char *unit_dependency(const char *path, enum unit_syntax syntax);

#endif
