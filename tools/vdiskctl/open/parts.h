/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The backing of a union: zeros that leave room for its metadata, and then one
 * part for each source that it points into. A part is that source's file system.
 * In a union that boots, the first source's disk takes the place of the first zeros.
 */
#ifndef VDISKCTL_OPEN_PARTS_H
#define VDISKCTL_OPEN_PARTS_H

#include "backing.h"

/* Reads any bytes of a device. Returns an errno. */
int device_read(struct vd_device *device, void *buffer, u64 length, u64 offset);

/* A record with @head bytes of zeros and no parts yet. */
struct json_object *parts_describe(u64 head);
/*
 * Appends a range of @device, whose own record is @source. Only the first part may have
 * a @lead: so many bytes of @device also begin the backing. Its @length may then be 0.
 */
void parts_add(struct json_object *record, struct json_object *source, struct vd_device *device,
	       u64 offset, u64 length, u64 lead);
/* Whether @record is a union's, and there is one --backing for each of its parts. */
bool parts_are_named(const struct args *args, struct json_object *record);

#endif
