/* SPDX-License-Identifier: GPL-2.0 */
/* A snapshot of another store, as a backing. */
#ifndef VDISKCTL_CLONE_H
#define VDISKCTL_CLONE_H

#include "backing.h"

extern const struct backing_kind clone_backing;

/* The record for NAME@SNAP or for the device of an open snapshot. NULL for other sources. */
struct json_object *clone_describe(const char *source);

/*
 * These take any record, and see to the snapshots in it. A hold is dropped again if
 * the command dies before clone_keep_holds(). If the snapshot's disk is not
 * open, releasing only tells the user how to do it later.
 */
void clone_hold(struct json_object *record);
void clone_release(struct json_object *record);
void clone_keep_holds(void);

#endif
