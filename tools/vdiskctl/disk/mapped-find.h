/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finding a mapped device of an open store. Of several, these return a writable one if there
 * is one, and else a disk sooner than a snapshot. All return NULL if there is none.
 *
 * They follow the holders in sysfs and stop at the first that is writable, so they take no
 * longer with many disks open.
 */
#ifndef VDISKCTL_DISK_MAPPED_FIND_H
#define VDISKCTL_DISK_MAPPED_FIND_H

#include "mapped.h"

struct mapped *mapped_on_path(const char *path);
struct mapped *mapped_on_members(const struct members *members);
/* The store on the operands DEVICE... or UUID=, some of which may be missing. */
struct mapped *mapped_on_operands(char *const *paths, unsigned int count);
/* Another one of the same store. */
struct mapped *mapped_beside(const struct mapped *mapped);
/* Frees @mapped if another of its store suits better, and returns the better of them. */
struct mapped *mapped_best(struct mapped *mapped);
/* One for each open store, and then NULL. This one does look at every mapped device. */
struct mapped **mapped_stores(void);

/* release_prepare() for a mapped device that is about to go, while its store may stay open. */
struct lower_device *mapped_prepare_release(const char *name);

/* If the operands for a STORE are the NAME of one of its mapped devices: that. */
const char *store_named_by(char *const *operands, unsigned int count);

#endif
