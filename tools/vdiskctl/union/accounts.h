/* SPDX-License-Identifier: GPL-2.0 */
/* Merging passwd, group, shadow and gshadow. */
#ifndef VDISKCTL_UNION_ACCOUNTS_H
#define VDISKCTL_UNION_ACCOUNTS_H

#include "merger.h"

/* Also gives the later sources' users and groups their numbers in the union. */
void accounts_merge(struct merger *merger);

#endif
