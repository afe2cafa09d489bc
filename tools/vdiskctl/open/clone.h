/* SPDX-License-Identifier: GPL-2.0 */
/* A snapshot of another store, as a backing. */
#ifndef VDISKCTL_OPEN_CLONE_H
#define VDISKCTL_OPEN_CLONE_H

#include "backing.h"
#include "catalog.h"

extern const struct backing_kind clone_backing;

/* The record for NAME@SNAP or for the device of an open snapshot. NULL for other sources. */
struct json_object *clone_describe(const char *source);

/* Whether @record, of any kind, is of a snapshot in this open store. */
bool clone_is_of(struct json_object *record, const struct mapped *store);
/* The disk of the parent store that has the snapshot of @record, as far as that can be told. */
struct disk_entry clone_find_disk(const struct catalog *parent, struct json_object *record);
/* Dies if @record, unless it is NULL, was made for another snapshot than this. */
void clone_check_snapshot(struct json_object *record, const struct vd_snapshot_info *info);
/* Dies if --backing has replaced @old with a snapshot of a copy that has diverged. */
void clone_check_move(struct json_object *old, struct json_object *new);

/*
 * These take any record, and see to the snapshots in it. A hold is dropped again if
 * the command dies before clone_keep_holds(). If the snapshot's store is not
 * open, or the record is not @authentic, releasing only tells the user how to do it.
 */
void clone_hold(struct json_object *record);
void clone_release(struct json_object *record, bool authentic);
void clone_keep_holds(void);

#endif
