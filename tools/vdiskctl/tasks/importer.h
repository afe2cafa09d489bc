/* SPDX-License-Identifier: GPL-2.0 */
/* Writing the states of an image to a new disk, each over the one before. */
#ifndef VDISKCTL_TASKS_IMPORTER_H
#define VDISKCTL_TASKS_IMPORTER_H

#include "import-sink.h"
#include "new-disk.h"
#include "open/new-store.h"

struct importer {
	const char *name;	/* for messages */
	struct catalog *catalog;
	struct vd_disk_info disk;	/* as it was made */
	struct new_disk added;	/* unless the store is new */
	struct sink *sink;
	bool blank;		/* the states before the current one were all zeros */
	u64 limit;		/* what lies past it is left out */
	u64 size;		/* of the disk now */
	u64 state_size;		/* of the current state in the image */
	u64 written;
	u8 *old;
	struct words snapshots;
};

/* Makes the store, or with --disk a disk in the store that @request names. */
void importer_start(struct importer *import, const struct args *args,
		    const struct create_request *request, u64 limit);
/* Begins a state of @size bytes, which starts as a copy of the one before. */
void importer_next_state(struct importer *import, u64 size);
/* An image_visitor, for the current state. */
void importer_write(void *import, const u8 *data, u64 length, u64 offset);
/* Does nothing if the disk is that large already. */
void importer_grow(struct importer *import, u64 size);
/* Keeps the current state, under a name like the first @length bytes of @wanted. */
void importer_snapshot(struct importer *import, const char *wanted, size_t length, u64 when);
/* Closes the store, and prints the report. */
void importer_finish(struct importer *import, const struct args *args);

#endif
