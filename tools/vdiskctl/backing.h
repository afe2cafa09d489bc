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
	/* For an open disk: returns the path of a read-only block device. @name is unique. */
	char *(*attach)(const struct args *args, struct json_object *record, const char *name);
	/* Ends what attach() started, once no disk uses it. Must not die. May be NULL. */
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

/* Returns a block device. It is detached again if the command dies before backing_keep(). */
dev_t backing_attach(const struct args *args, struct json_object *record, const char *name);
/* A table now holds what backing_attach() returned last. */
void backing_keep(void);
/* Does nothing while another table holds the device. */
void backing_detach(dev_t device);

/* The open disk @name needs no backing any more: drops the record, and a clone's hold. */
void backing_forget(const char *name);

#endif
