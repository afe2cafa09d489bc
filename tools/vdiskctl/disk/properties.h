/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The properties of a store: a JSON object of up to about 60 KiB for what only
 * vdiskctl needs, such as where the backing is. Each device has two copies.
 *
 * The superblocks of an encrypted store *pin* them, by holding their digest. So
 * they can be neither changed nor put back without the key, and the kernel can
 * vouch for them while the store is open.
 */
#ifndef VDISKCTL_DISK_PROPERTIES_H
#define VDISKCTL_DISK_PROPERTIES_H

#include "members.h"

/* Sets members->properties from the newest good copy, or to an empty object. */
void properties_read(struct members *members);

/*
 * Both set members->trust, and switch to a copy that is pinned. The first asks a store
 * that is open in vdiskctl, and the second the kernel about members->open_as.
 */
void properties_check(struct members *members, struct vd_store *store);
void properties_check_open(struct members *members, bool encrypted);

/* What pins @properties, for vd_create(). */
void properties_digest(struct json_object *properties, u8 *digest);
/* Gives a new store the @properties that it was created for, which it takes over. */
void properties_create(struct members *members, struct json_object *properties);

/* Whether members->properties differs from what is on the devices. */
bool properties_changed(const struct members *members);
/*
 * Writes and pins members->properties, durably. An encrypted store must be open for
 * writing, as members->open_as or members->running. After a crash, the old or the new
 * ones are in force. If the kernel has the store open, the caller must have held its
 * lock since they were read.
 */
void properties_commit(struct members *members);

/* Writes them as they were read to all near copies and then all far ones, durably. */
void properties_write(struct members *members);
/* Gives them to a device that has just been labelled. */
void properties_copy(const struct members *members, const struct member *to);
/* How many copies are damaged, altered or out of date. properties_write() repairs them. */
unsigned int properties_bad_copies(const struct members *members);

#endif
