/* SPDX-License-Identifier: GPL-2.0 */
/* Names and paths as systemd's units spell them. */
#ifndef VDISKCTL_BOOT_UNIT_TEXT_H
#define VDISKCTL_BOOT_UNIT_TEXT_H

#include "util.h"

/* As systemd-escape does it. Runs of slashes count as one, and none leads or trails. */
char *unit_escape(const char *text);
/*
 * The setting that makes a unit wait for @path, which has no control characters,
 * or NULL if that is not absolute. In a unit's file, unlike on the command line
 * of systemd-run, a '%' is doubled.
 */
char *unit_dependency(const char *path, bool for_file);

#endif
