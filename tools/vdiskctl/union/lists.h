/* SPDX-License-Identifier: GPL-2.0 */
/* Merging the files of dpkg, debconf and ucf that are lists of independent records. */
#ifndef VDISKCTL_UNION_LISTS_H
#define VDISKCTL_UNION_LISTS_H

#include "packages.h"

/* Comes after accounts_merge(), since a record may hold the number of a user. */
void lists_merge(struct merger *merger, const struct packages *packages);

#endif
