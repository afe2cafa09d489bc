/* SPDX-License-Identifier: GPL-2.0 */
/* Opening and closing mapped devices: disks, snapshots and store tables. */
#ifndef VDISKCTL_OPEN_MAPPING_H
#define VDISKCTL_OPEN_MAPPING_H

#include "cli/cli.h"

struct open_request {
	const char *name;
	const char *disk;	/* or NULL, for the one that catalog_disk() chooses */
	const char *snapshot;	/* or NULL */
	bool store;		/* present no disk */
	bool importing;		/* the disk is unfinished */
	bool hidden;		/* udev is not to look into it */
	bool read_only;
	/* Either the devices, or a mapped device of the store. */
	char *const *paths;
	unsigned int nr_paths;
	const char *beside;
	/* If the store is opened as the parent of a clone: the record of that backing. */
	struct json_object *for_clone;
};

/* Dies if "open" would refuse this command line whatever the devices hold. */
void open_check_args(const struct args *args);
void mapping_open(const struct args *args, const struct open_request *request);
void mapping_close(const char *name);

#endif
