/* SPDX-License-Identifier: GPL-2.0 */
/* Talking to device-mapper. Nodes exist, with udev or without, when a call returns. */
#ifndef VDISKCTL_HOST_MAPPER_H
#define VDISKCTL_HOST_MAPPER_H

#include "table.h"

/* What udev allows in a name without escaping it. */
#define PLAIN_CHARACTERS \
	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789#+-.:=@_"

struct mapper_info {
	dev_t number;
	int open_count;
	bool read_only;
	bool suspended;
	bool deferred;		/* goes away at its last close */
};

/* Dies unless this user may talk to device-mapper, where that is loaded. */
void mapper_check_access(void);

/* Whether any mapped device has this name. @info may be NULL. */
bool mapper_exists(const char *name, struct mapper_info *info);
/* The same, but false if device-mapper cannot be asked, or @name is not possible. */
bool mapper_knows(const char *name);
/* The node of a mapped device that exists. */
char *mapper_path(const char *name);
/* Takes NAME or /dev/mapper/NAME, and returns NAME if that is a device of this target. */
const char *mapper_name(const char *operand);
/* The names of all devices of this target, sorted. */
struct words mapper_names(void);
/* Whether this block device is one of them; then its name, else NULL. */
char *mapper_name_of(dev_t number);

void mapper_create(const char *name, const char *uuid, const struct table *table);
/* Leaves the old table in place if the new one is refused. */
void mapper_reload(const char *name, const struct table *table);
/* With @freeze, syncs and freezes a mounted file system. Resumes if the command dies. */
void mapper_suspend(const char *name, bool freeze);
void mapper_resume(const char *name);
/* Waits out a probe by udev. False if something else has the device open. */
bool mapper_wait_unused(const char *name);
/* With @deferred, a device that is open goes away at its last close. */
void mapper_remove(const char *name, bool deferred);
/* Without udev, removes the node of a device that has gone away by itself. */
void mapper_tidy(const char *name);

/* Has the device go away once neither vdiskctl nor a table holds it. Returns its path. */
char *mapper_remove_when_unused(const char *name);

struct mapper_range {
	dev_t device;		/* 0 for zeros */
	u64 offset;		/* bytes */
	u64 length;
};

/* Lays ranges end to end as a read-only device, which is removed when unused. */
char *mapper_join(const char *name, const struct mapper_range *ranges, size_t count);

struct table *mapper_table(const char *name);
/* What "dmsetup status" prints after the target's name. */
char *mapper_status(const char *name);
/* The same, or NULL if @name is no device of this target. */
char *mapper_try_status(const char *name);

/*
 * Returns the reply, which may be empty. Users' text must have passed
 * table_quote(). If the target refuses, dies with the target's reason.
 */
char *mapper_message(const char *name, const char *format, ...) __printf(2, 3);
/* The same, but returns a negative errno, and the reason in @reply. */
int mapper_try_message(const char *name, char **reply, const char *format, ...) __printf(3, 4);

#endif
