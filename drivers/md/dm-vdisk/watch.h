/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Watching the files behind a backing. A loop or NBD device does not tell that its
 * file has been written, but the file's modification time does.
 */
#ifndef DM_VDISK_WATCH_H
#define DM_VDISK_WATCH_H

#include "store/store.h"

/* From now on, a stream stops if the regular file at @name changes. */
int vd_watch_file(struct vd_store *store, vd_map_t disk, const char *name, struct vd_error *err);

#endif
