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

struct vd_table {
	/* The line as it is shown: devices by number. The constant strings point into it. */
	char **words;
	unsigned int nr_words;

	struct dm_dev *devices[VD_MAX_TABLE_DEVICES];
	unsigned int nr_devices;
	struct dm_dev *prefer;
	struct dm_dev *backing;
	char *snapshot;
	const char *key;
	const char *faults[VD_MAX_FAULT_RULES];
	unsigned int nr_faults;
	struct vd_disk_anchor anchor;
	unsigned int no_space_timeout;
	unsigned int low_water;
	bool writable;
	bool degraded;
	bool has_anchor;
	bool allow_rollback;
	bool allow_faults;
	bool no_discard_passdown;
};

/* Fills a zeroed @table and claims its devices. Release it even if this fails. */
int vd_table_parse(struct vd_table *table, struct dm_target *ti, unsigned int argc, char **argv,
		   struct vd_error *err);
void vd_table_release(struct vd_table *table, struct dm_target *ti);

void vd_table_emit(const struct vd_table *table, struct vd_reply *reply);

/* Adds the table's rules to @faults. */
int vd_table_add_faults(const struct vd_table *table, struct vd_faults *faults,
			struct vd_error *err);

#endif
