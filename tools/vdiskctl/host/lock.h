/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Locks between the vdiskctl processes of one host. They end with the process, and may be
 * nested. A user who cannot write to RUN_FOLDER gets none, and cannot map a device either.
 */
#ifndef VDISKCTL_HOST_LOCK_H
#define VDISKCTL_HOST_LOCK_H

#define RUN_FOLDER	"/run/vdisk"

/*
 * The lock on a store's UUID is held while a mapped device of that store is opened or closed,
 * and while its devices or its properties change.
 */
void lock_take(const char *subject);
void lock_drop(const char *subject);

#endif
