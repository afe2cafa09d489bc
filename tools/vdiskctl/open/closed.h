/* SPDX-License-Identifier: GPL-2.0 */
/* Running a store inside vdiskctl, without the module. */
#ifndef VDISKCTL_OPEN_CLOSED_H
#define VDISKCTL_OPEN_CLOSED_H

#include "disk/disk.h"

struct backing;
struct store_key;

struct closed_store {
	struct members *members;
	struct vd_store *store;
	struct store_key *key;		/* or NULL */
	struct backing *backing;	/* of the one disk that is read, or NULL */
	bool confidential;		/* it is encrypted, or reads from a store that is */
	bool started;
};

#define CLOSED_WRITE		0x01	/* the devices may be written */
#define CLOSED_DEGRADED		0x02	/* as if --degraded was given */
#define CLOSED_SALVAGE		0x04	/* see struct vd_open_params */
#define CLOSED_UNFINISHED	0x08
#define CLOSED_CATALOG_ONLY	0x10	/* see struct vd_open_params */
#define CLOSED_IGNORE_HOSTS	0x20	/* the same */

/* --degraded and --prefer. Commands also list key_unlock_options. */
extern const struct command_option member_options[];

/* Opens the store on the command's operands. Writes nothing. */
struct closed_store *closed_open(const struct args *args, unsigned int flags);
/* The same on devices that are open already, which it takes over. */
struct closed_store *closed_open_members(const struct args *args, struct members *members,
					 unsigned int flags);
/* Opens the store on closed->members, without its backing. Unlocks it, unless it has a key. */
int closed_try_open(const struct args *args, struct closed_store *closed, unsigned int flags,
		    struct vd_error *err);
/* Attaches @backing for the family of @disk, and takes it over. */
void closed_set_backing(struct closed_store *closed, vd_map_t disk, struct backing *backing);
/* Finds the backing of @disk, and attaches it. To @salvage is to go on without, if need be. */
void closed_open_backing(const struct args *args, struct closed_store *closed,
			 const struct vd_disk_info *disk, bool salvage);
/* Lets the store be written. */
void closed_start(struct closed_store *closed);
/* For a store that has been started. */
void closed_set_multihost(struct closed_store *closed, bool on);
/* Writes a checkpoint if the store was started, and frees everything. */
void closed_close(struct closed_store *closed);

#endif
