/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Loop devices and backings go away by themselves when a table lets go of
 * them, but not at once. The user's next command must find them gone.
 */
#ifndef VDISKCTL_HOST_RELEASE_H
#define VDISKCTL_HOST_RELEASE_H

#include "mapper.h"

struct lower_device;

/* Notes the mapped device @name and all that lies beneath it. */
struct lower_device *release_prepare(const char *name);
/* Takes a device off the list that stays in use although no table may name it. */
void release_spare(struct lower_device *list, dev_t number);
/* Waits for those of them that are on their way out, and frees the list. */
void release_wait(struct lower_device *list);

#endif
