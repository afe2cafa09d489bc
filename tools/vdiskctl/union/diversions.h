/* SPDX-License-Identifier: GPL-2.0 */
/* Merging dpkg's diversions, and moving aside the files that they apply to. */
#ifndef VDISKCTL_UNION_DIVERSIONS_H
#define VDISKCTL_UNION_DIVERSIONS_H

#include "packages.h"

void diversions_merge(struct merger *merger, const struct packages *packages);

#endif
