/* SPDX-License-Identifier: GPL-2.0 */
/* Merging the choices that update-alternatives knows. */
#ifndef VDISKCTL_UNION_ALTERNATIVES_H
#define VDISKCTL_UNION_ALTERNATIVES_H

#include "packages.h"

void alternatives_merge(struct merger *merger);

#endif
