/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The properties of a store: a JSON object of up to about 60 KiB for what only
 * vdiskctl needs, such as where the backing is. Each device has two copies.
 */
#ifndef VDISKCTL_PROPERTIES_H
#define VDISKCTL_PROPERTIES_H

#include "members.h"

/* Sets members->properties from the newest good copy, or to an empty object. */
void properties_read(struct members *members);
/* Writes members->properties to all near copies and then all far ones, durably. */
void properties_write(struct members *members);
/* Gives them to a device that has just been labelled. */
void properties_copy(const struct members *members, const struct member *to);
/* How many copies are damaged or out of date. properties_write() mends them. */
unsigned int properties_bad_copies(const struct members *members);

#endif
