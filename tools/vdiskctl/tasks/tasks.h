/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The tasks layer: the work of those commands that take many steps. A task may read the
 * command's options, and dies if it fails.
 */
#ifndef VDISKCTL_TASKS_TASKS_H
#define VDISKCTL_TASKS_TASKS_H

#include "image/writer.h"
#include "key/key.h"
#include "open/catalog.h"
#include "open/image-backing.h"
#include "open/new-store.h"
#include "open/disk-io.h"

/* These take the operands of the commands that they are named after. */
int device_add(const struct args *args);
int device_reattach(const struct args *args);
int device_replace(const struct args *args);
int device_remove(const struct args *args);
int device_release(const struct args *args);
int disk_resize(const struct args *args);

void disk_create(const struct args *args, struct catalog *catalog, const char *name);
void disk_delete(const struct args *args, struct catalog *catalog, const char *name);

void disk_shrink(const struct args *args, struct catalog *catalog, const struct disk_entry *disk,
		 u64 size);
/* Dies if a mapped device presents @disk and is in use. */
void disk_check_unused(const struct disk_entry *disk);
/* Makes an @edit that gives @disk other content, of @size bytes. It may be open, but not in use. */
void disk_replace_content(const struct args *args, struct catalog *catalog,
			  const struct disk_entry *disk, const struct edit *edit, u64 size,
			  bool needs_backing);
/* Both work on the disk that --disk or the catalog names. */
void snapshot_take(const struct args *args, struct catalog *catalog, const char *snapshot, u32 flags);
void snapshot_revert(const struct args *args, struct catalog *catalog, const char *snapshot);
/* After a stream. Returns false if there was nothing to let go of. */
bool let_go_of_backing(const char *name);

/*
 * Both make a store, or with --disk a disk, from the first operand: an image in a file, or one
 * that is packed or piped.
 */
void import_chain(const struct args *args, struct create_request *request,
		  enum image_format format);
void import_packed(const struct args *args, struct create_request *request,
		   enum image_format format);

/* The last ones, and then one for each hour, day, week, month and year. */
#define NR_PERIODS	6

struct rule {
	unsigned int counts[NR_PERIODS];
};

struct rule rule_parse(const char *text);
/* A name that the disk does not use yet, to be freed. */
char *automatic_name(const struct catalog *catalog, const char *disk);
/* Deletes the automatic snapshots that neither @rule, a hold nor a replica keeps, but the newest. */
void snapshots_thin_out(struct catalog *catalog, const char *disk, struct rule rule, bool dry_run);
/* Before and after a snapshot is @sent. A @replica of 0 is none. */
void replica_mark(const struct args *args, const struct outline *sent, unsigned int replica);
void replica_unmark_others(const struct outline *sent, unsigned int replica);

void transfer_send(const struct args *args, struct catalog *catalog, const char *snapshot);
/* These are for the disk that --disk or the catalog names, which need not exist. */
void transfer_receive(const struct args *args, struct catalog *catalog);
void transfer_print_token(const struct args *args, struct catalog *catalog);
void transfer_abort(const struct args *args, struct catalog *catalog);

/* Dies if writing to @output would harm the store, one of its backings, or another store. */
void protect_store_from(struct catalog *catalog, const char *output);
/* Whether the store is encrypted, or @source reads from one that is. */
bool is_confidential(const struct outline *source);

struct export {
	struct catalog *catalog;
	struct outline source;
	struct disk_io io;
	char *temporary;	/* the snapshot that was taken for it, or NULL */
	bool salvage;
	u32 salvaged;
	unsigned int sector_size;
	struct writer writer;
	struct progress progress;
	u8 *buffer;
	u64 done;		/* of what the map says there is to read */
	u64 written;
	struct range *lost;
	size_t nr_lost;
};

/* Takes @salvage and the writer's settings, and leaves the store open in @catalog. */
void export_run(struct export *export, const struct args *args);

#endif
