/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finding a store's backing again.
 *
 * The property "backing" holds a record: a JSON object with a "kind", a
 * "source" that people can read, and whatever else that kind needs. Like all
 * properties it is untrusted input.
 */
#ifndef VDISKCTL_BACKING_H
#define VDISKCTL_BACKING_H

#include "members.h"

struct backing_kind {
	const char *name;
	/* For a store that runs in vdiskctl. */
	struct vd_device *(*open)(const struct args *args, struct json_object *record);
	void (*close)(struct vd_device *device);
	/* For the open disk @name: returns the path of a read-only block device. */
	char *(*attach)(const struct args *args, struct json_object *record, const char *name);
	/*
	 * Ends what attach() started, once the disk has let go of it. Called for
	 * every disk that closes, whatever its backing. Must not die. May be NULL.
	 */
	void (*detach)(const char *name);
	/*
	 * The record after one or more --backing have said where it moved. If
	 * NULL, backing_describe() makes a new one.
	 */
	struct json_object *(*move)(const struct args *args, struct json_object *record);
};

struct backing {
	const struct backing_kind *kind;
	struct vd_device *device;
};

/* --backing, for commands that need the backing of an existing store. */
extern const struct command_option backing_options[];

/* The record for the SOURCE of "create --backing". */
struct json_object *backing_describe(const struct args *args, const char *source);
/* The store's record, after --backing has been applied to members->properties. */
struct json_object *backing_record(const struct args *args, struct members *members);

struct backing *backing_open(const struct args *args, struct json_object *record);
void backing_close(struct backing *backing);

char *backing_attach(const struct args *args, struct json_object *record, const char *name);
void backing_detach(const char *name);

#endif
