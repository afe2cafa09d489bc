/* SPDX-License-Identifier: GPL-2.0 */
/* Reading a disk or a snapshot, or writing a staging disk, in a store that is open or closed. */
#ifndef VDISKCTL_OPEN_DISK_IO_H
#define VDISKCTL_OPEN_DISK_IO_H

#include "outline.h"
#include "own-device.h"

#define MAX_IN_FLIGHT	512

struct io_context;

struct disk_io {
	struct catalog *catalog;
	vd_map_t map;			/* in a closed store */
	struct own_device device;	/* in an open one. Without a name, it is the user's own */
	struct io_context *aio;
	unsigned int nr_pending;
	u64 bytes_pending;
	u64 allowance;			/* what may be written before the room is checked again */
	int error;
};

/*
 * In an open store, this keeps the snapshot from being deleted. The disk itself must be one that
 * nobody can write. To @salvage is to go on without the backing of a closed store, if need be.
 */
void disk_io_open_to_read(struct disk_io *io, const struct args *args,
			 const struct outline *source, bool salvage);
void disk_io_open_to_write(struct disk_io *io, const struct args *args,
			  struct catalog *catalog, const struct vd_disk_info *disk);
void disk_io_close(struct disk_io *io);

/*
 * Begins to read or write up to MAX_IN_FLIGHT ranges of whole sectors, whose bytes lie end to end
 * in @data. That is aligned to a block, and is in use until disk_io_finish().
 */
void disk_io_start(struct disk_io *io, enum vd_op op, const struct range *ranges,
		  unsigned int count, u8 *data);
/* These return 0 or a negative errno. */
int disk_io_finish(struct disk_io *io);
int disk_io_read(struct disk_io *io, u8 *data, u64 length, u64 offset);
int disk_io_discard(struct disk_io *io, struct range range);

#endif
