/* SPDX-License-Identifier: GPL-2.0 */
/*
 * After the system has slept, checks that nothing else has written to a store's devices.
 */
#ifndef DM_VDISK_WAKE_H
#define DM_VDISK_WAKE_H

#include "gate.h"

/* Reopens or bars the gate of an instance. */
void vd_check_after_sleep(struct vd_gate *gate);

#endif
