/* SPDX-License-Identifier: GPL-2.0 */
/* Making one operating system from those of the sources. The earlier source wins. */
#ifndef VDISKCTL_UNION_SYSTEM_H
#define VDISKCTL_UNION_SYSTEM_H

#include "source.h"

/*
 * Records edits in the sources, so it comes before tree_merge(). Adds three lists
 * to @report: the "merged" paths, the "renumbered" accounts, and the packages whose
 * "versions" differ. With @force, sources of different releases only get a warning.
 */
void system_merge(struct source *sources, unsigned int count, bool force,
		  struct json_object *report);

#endif
