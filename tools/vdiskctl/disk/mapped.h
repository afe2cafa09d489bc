/* SPDX-License-Identifier: GPL-2.0 */
/* What the target says about a mapped device: a disk, a snapshot or a store table. */
#ifndef VDISKCTL_DISK_MAPPED_H
#define VDISKCTL_DISK_MAPPED_H

#include "members.h"

struct mapped_member {
	dev_t number;		/* 0 if it is missing */
	dev_t replacement;	/* or 0 */
	const char *state;
	bool out;		/* failed or missing */
	bool removed;			/* the number is not in use, so it is not out either */
	bool full;		/* the file system or pool beneath it is */
	bool stuck;		/* a resilver cannot write to it, */
	bool replacement_stuck;	/* or to its replacement */
	bool standby;		/* it was added to a degraded store, and is still empty */
	u64 size;
	u64 used;
	u64 read_errors;
	u64 write_errors;
	u64 check_errors;
	u64 total_errors;	/* since it joined the store */
	u64 avoided;
};

struct mapped {
	char *name;
	struct words status;	/* see word_value() */
	const char *uuid;	/* of the store */
	const char *disk;	/* that it presents or has a snapshot of; NULL for a store table */
	const char *snapshot;	/* that it presents, or NULL */
	bool read_only;
	bool encrypted;
	bool many_disks;	/* see VD_INCOMPAT_CATALOG */
	bool old_module;	/* that knows only stores with one disk */
	unsigned int nr_devices;
	struct mapped_member devices[VD_MAX_DEVICES];
};

struct mapped *mapped_read(const char *name);
/* The same, or NULL if @name is no device of this target. */
struct mapped *mapped_try_read(const char *name);
/* Accepts NULL. */
void mapped_free(struct mapped *mapped);
/* Whether the store uses this block device. */
bool mapped_uses(const struct mapped *mapped, dev_t number);
unsigned int mapped_count_devices(const struct mapped *mapped);
bool mapped_has_full_device(const struct mapped *mapped);
/* Whether it is the quota that leaves its disk no room. */
bool mapped_at_quota(const struct mapped *mapped);
bool mapped_share_a_store(const struct mapped *a, const struct mapped *b);

/* Has the buffered writes of its disk applied, if there are any. A failure is only a warning. */
void mapped_drain(const struct mapped *mapped);

/* Adds "fragmentation" and "free_fragmentation" to its status, as far as they can be told. */
void mapped_measure(struct mapped *mapped);
/* Says so if the store has become one that older releases cannot open, since @before was read. */
void mapped_note_reshaped(const struct mapped *before);
void warn_of_reshaping(const char *name);

/* Like mapper_name(), but refuses a snapshot's device. */
const char *live_name(const char *operand);

/* Opens the devices that work, with ACCESS_PEEK or ACCESS_UPDATE. */
struct members *mapped_members(const char *name, enum device_access access);

/* Adds the working devices of the store to those of @table. */
void mapped_add_devices(const struct mapped *mapped, struct table *table);
/* Its table, fit to be reloaded: with the devices that have joined through other tables. */
struct table *mapped_table(const struct mapped *mapped);
/* Calls release_spare() for the devices of the store, which claims them itself. */
void mapped_spare_devices(const struct mapped *mapped, struct lower_device *lower);
/* mapper_reload(), and then waits for what the old table held. */
void mapped_reload(const char *name, const struct table *table);

#endif
