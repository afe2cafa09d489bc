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

/* These take the operands of the commands that they are named after. */
int device_add(const struct args *args);
int device_replace(const struct args *args);
int device_remove(const struct args *args);
int device_release(const struct args *args);
int disk_resize(const struct args *args);

void disk_create(const struct args *args, struct catalog *catalog, const char *name);
void disk_delete(const struct args *args, struct catalog *catalog, const char *name);

void disk_shrink(const struct args *args, struct catalog *catalog, const struct disk_entry *disk,
		 u64 size);
/* Both work on the disk that --disk or the catalog names. */
void snapshot_take(const struct args *args, struct catalog *catalog, const char *snapshot);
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

struct range {
	u64 offset;
	u64 length;
};

struct export {
	struct closed_store *closed;
	struct vd_disk_info disk;
	vd_map_t map;		/* the disk, or one of its snapshots */
	vd_gen_t since;
	bool salvage;
	u32 salvaged;
	struct writer writer;
	struct progress progress;
	u8 *buffer;
	u64 done;		/* of what the map says there is to read */
	u64 written;
	struct range *lost;
	size_t nr_lost;
};

/* Takes @salvage and the writer's settings, and leaves the store open in @closed. */
void export_run(struct export *export, const struct args *args);

#endif
