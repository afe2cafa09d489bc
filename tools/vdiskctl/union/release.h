/* SPDX-License-Identifier: GPL-2.0 */
/* Whether the sources' operating systems can be mixed. */
#ifndef VDISKCTL_UNION_RELEASE_H
#define VDISKCTL_UNION_RELEASE_H

#include "merger.h"

/* Dies if they differ in distribution, release, architecture or layout, unless @force. */
void release_check(struct merger *merger, bool force);

#endif
