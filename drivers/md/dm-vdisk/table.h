/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The table line.
 */
#ifndef DM_VDISK_TABLE_H
#define DM_VDISK_TABLE_H

#include <linux/device-mapper.h>

#include "fault.h"
#include "message.h"

/* Every member may stand beside its replacement. */
#define VD_MAX_TABLE_DEVICES	(2 * VD_MAX_DEVICES)

/* The store's settings, which any writable table may give. */
struct vd_policy {
	unsigned int no_space_timeout;
	unsigned int low_water;
	bool no_discard_passdown;
};

#define VD_DEFAULT_POLICY ((struct vd_policy){ VD_DEFAULT_NO_SPACE_TIMEOUT, VD_DEFAULT_LOW_WATER })

struct vd_table {
	/* The line as it is shown: devices by number. The constant strings point into it. */
	char **words;
	unsigned int nr_words;

	struct dm_dev *devices[VD_MAX_TABLE_DEVICES];
	unsigned int nr_devices;
	struct dm_dev *prefer;
	struct dm_dev *backing;
	char *disk;
	char *snapshot;
	const char *key;
	const char *faults[VD_MAX_FAULT_RULES];
	unsigned int nr_faults;
	struct vd_disk_anchor anchor;
	struct vd_policy policy;	/* only what the line gives */
	bool has_no_space_timeout;
	bool has_low_water;
	bool writable;
	bool store;
	bool degraded;
	bool has_anchor;
	bool allow_rollback;
	bool allow_faults;
	bool allow_unfinished;
};

/* Fills a zeroed @table and claims its devices. Release it even if this fails. */
int vd_table_parse(struct vd_table *table, struct dm_target *ti, unsigned int argc, char **argv,
		   struct vd_error *err);
void vd_table_release(struct vd_table *table, struct dm_target *ti);

void vd_table_emit(const struct vd_table *table, struct vd_reply *reply);

/* Changes the settings that the table gives, and leaves the others. */
void vd_table_apply_policy(const struct vd_table *table, struct vd_policy *policy);

/* Adds the table's rules as those of @user. */
int vd_table_add_faults(const struct vd_table *table, struct vd_fault_user *user,
			struct vd_error *err);

#endif
