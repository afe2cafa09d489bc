/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Changing a store's metadata and making its checksums good again, as a bug
 * would. For stores without a key that use xxhash64.
 */
#ifndef NATIVE_FORGE_H
#define NATIVE_FORGE_H

#include "host.h"

#define POINTER_SIZE	(offsetof(struct vd_disk_ptr, check) + VD_SHORT_CHECK_SIZE)
#define LOG_DISK_OFFSET	(VD_LOG_DISK_SHIFT / BITS_PER_BYTE)
#define MAX_NODE_COPIES	(2 * HOST_MAX_DISKS)

/* The superblock, a log page, a page or a chunk, with all its copies. */
struct node {
	enum vd_kind kind;
	struct vd_block what;		/* of a page or a chunk */
	vd_addr_t copies[MAX_NODE_COPIES];
	unsigned int nr_copies;
};

/* A pointer. */
struct site {
	const struct node *holder;
	unsigned int offset;
	const struct node *target;
};

/* A slot of the catalog that is in use, or an entry of the log. */
struct record {
	const struct node *holder;
	unsigned int offset;
};

/* Of a slot. */
struct field {
	unsigned int offset, size;
};

#define FIELD(name) { offsetof(struct vd_disk_map, name), sizeof_field(struct vd_disk_map, name) }

/* A map of one store, good for every copy of it. Member n must be disk n. */
struct forge {
	struct node *nodes;		/* the superblock comes first */
	size_t nr_nodes;
	struct site *sites;
	size_t nr_sites;
	struct record *maps;		/* none in a plain store */
	size_t nr_maps;
	struct record *entries;
	size_t nr_entries;
};

void forge_init(struct forge *forge, struct host *host);
void forge_free(struct forge *forge);

const u8 *forge_peek(const struct host *host, vd_addr_t addr);
const struct vd_disk_super *forge_superblock(const struct forge *forge, const struct host *host);
/* The page at which replay begins. */
const struct node *forge_first_log_page(const struct forge *forge, const struct host *host);

struct vd_disk_map forge_map(const struct host *host, const struct record *record);
const struct record *forge_find_map(const struct forge *forge, const struct host *host,
				    vd_map_t map);

/* Damages the first @nr_copies copies of @node, and leaves the checks stale. */
void forge_damage(struct host *host, const struct node *node, unsigned int nr_copies,
		  enum sim_damage damage);
/* Changes some bytes in the first @nr_copies copies of @node. */
void forge_patch(struct host *host, const struct node *node, unsigned int nr_copies,
		 unsigned int offset, const void *bytes, unsigned int size);

/* Makes the checks of those copies good, and so on up to the superblock. */
void forge_seal(const struct forge *forge, struct host *host, const struct node *node,
		unsigned int nr_copies);
/* Makes the guards of a pointer fit whatever it now says. */
void forge_guard(struct host *host, const struct site *site);

#endif
