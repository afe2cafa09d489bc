/* SPDX-License-Identifier: GPL-2.0 */
/* Making a store, for create, import and union. */
#ifndef VDISKCTL_OPEN_NEW_STORE_H
#define VDISKCTL_OPEN_NEW_STORE_H

#include "closed.h"

#define SECTOR_SIZE_OPTION \
	{ "sector-size", "512|4096", "Sector size that the guest sees; 512 by default" }

/* All but --backing. Commands also list key_create_options. */
extern const struct command_option create_options[];

struct create_request {
	char *const *paths;
	unsigned int nr_paths;
	u64 size;		/* unless --size asks for more; 0 leaves it to the devices */
	u64 first_size;		/* if not 0: start this small, for the caller to grow it */
	struct json_object *backing;	/* its record, see backing.h; taken over. Or NULL */
	bool empty;		/* it gets no disk */
	bool unfinished;	/* nothing opens it before create_finish() */
};

/*
 * Returns the new store, started and with its backing attached. Files that it
 * had to create are removed if the command dies before create_finish().
 */
struct closed_store *create_store(const struct args *args, const struct create_request *request);
/* Marks the store as finished, and closes it. */
void create_finish(struct closed_store *closed);

/* For any new disk: --sector-size, and --size or else @least. That may be 0, for no size. */
unsigned int choose_sector_size(const struct args *args);
u64 choose_size(const struct args *args, u64 least, unsigned int sector_size);
void warn_of_fleeting_names(struct json_object *record);

#endif
