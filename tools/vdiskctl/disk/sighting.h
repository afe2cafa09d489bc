/* SPDX-License-Identifier: GPL-2.0 */
/* Finding stores by looking at devices. */
#ifndef VDISKCTL_DISK_SIGHTING_H
#define VDISKCTL_DISK_SIGHTING_H

#include "cli/cli.h"

struct sighting {
	char *path;
	char *open_as;		/* or NULL */
	struct vd_identity id;
};

struct sightings {
	struct sighting *list;
	size_t count;
	unsigned int denied;
};

/* What is known about one store. */
struct summary {
	const struct vd_identity *id;	/* the newest, or NULL */
	const char *open_as;
	u32 present;			/* a bit for each device */
};

/* Both add what they find. An operand is a device, a file or a directory of them. */
void sight_block_devices(struct sightings *sightings);
void sight_operand(struct sightings *sightings, const char *operand);
void sightings_free(struct sightings *sightings);
struct summary summarize(const struct sighting *list, size_t count, const u8 *uuid);
bool summary_is_complete(struct summary summary);

/* The block devices of the store that "UUID=..." or a bare UUID names. Empty for a path. */
struct words scan_for_uuid(const char *operand);
/* Adds the block devices of the store with this UUID, if there are any. */
void scan_add_devices(const char *uuid, struct words *paths);
/* Whether every device of this store is there, as a block device. */
bool scan_is_complete(const u8 *uuid);

#endif
