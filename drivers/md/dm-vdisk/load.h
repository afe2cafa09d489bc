/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Loading a table: it opens or joins a store, and settles what it presents. That checks all
 * that it can and writes nothing.
 */
#ifndef DM_VDISK_LOAD_H
#define DM_VDISK_LOAD_H

#include "instance.h"

/* The length of a store table, which presents no data. */
#define VD_STORE_SECTORS	8

/* @target has its parsed table. Unload it even if this fails. */
int vd_load(struct vd_target *target, struct vd_error *err);
void vd_unload(struct vd_target *target);

#endif
