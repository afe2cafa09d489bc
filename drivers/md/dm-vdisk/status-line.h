/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The status line.
 */
#ifndef DM_VDISK_STATUS_LINE_H
#define DM_VDISK_STATUS_LINE_H

#include "instance.h"

void vd_status_emit(struct vd_target *target, struct vd_reply *reply);

#endif
