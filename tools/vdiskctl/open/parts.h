/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The backing of a union: zeros that leave room for its metadata, and then one
 * part for each source that it points into. A part is that source's file system.
 */
#ifndef VDISKCTL_OPEN_PARTS_H
#define VDISKCTL_OPEN_PARTS_H

#include "backing.h"

/* Reads any bytes of a device. Returns an errno. */
int device_read(struct vd_device *device, void *buffer, u64 length, u64 offset);

/* A record with @head bytes of zeros and no parts yet. */
struct json_object *parts_describe(u64 head);
/* Appends a range of @device, whose own record is @source. */
void parts_add(struct json_object *record, struct json_object *source, struct vd_device *device,
	       u64 offset, u64 length);
/* Whether @record is a union's, and there is one --backing for each of its parts. */
bool parts_are_named(const struct args *args, struct json_object *record);

#endif
