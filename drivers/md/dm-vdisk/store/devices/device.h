/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the store needs from whoever hosts it: asynchronous block I/O.
 *
 * Every read and write of the store, metadata included, passes through here.
 * The target implements it with bios, vdiskctl with files, and the tests with
 * a simulated disk.
 */
#ifndef DM_VDISK_STORE_DEVICE_H
#define DM_VDISK_STORE_DEVICE_H

#include <linux/types.h>

struct block_device;

/* No read or write is longer than this many blocks. Discards may be. */
#define VD_MAX_IO_BLOCKS	128U

/* A higher priority is more urgent. What the others mean is up to the host. */
#define VD_PRIORITY_LOWEST	1

enum vd_kind {
	VD_KIND_SUPERBLOCK,
	VD_KIND_LOG,
	VD_KIND_MAP,
	VD_KIND_SPACE,
	VD_KIND_SNAPSHOTS,
	VD_KIND_KEYS,
	VD_KIND_PROPERTIES,
	VD_KIND_DATA,
	VD_NR_KINDS
};

enum vd_op {
	VD_READ,
	VD_WRITE,
	VD_FLUSH,
	VD_DISCARD,
};

struct vd_io {
	struct vd_device *device;
	enum vd_op op;
	bool fua;
	u8 kind;		/* enum vd_kind; with @copy, for faults and tracing */
	u8 copy;
	u8 priority;		/* of the request that it serves, or 0 */
	u64 block;
	unsigned int count;
	void **buffers;		/* @count buffers; each is one block within one page */
	int error;		/* set before @done is called */
	/* May be called in any context, even before submit() returns. */
	void (*done)(struct vd_io *io);
	void *context;		/* the store's */
};

/*
 * The host embeds this in its own device and keeps it valid until the store
 * is closed or has let go of it.
 */
struct vd_device {
	const char *name;	/* for messages */
	u64 size;		/* bytes; may grow before vd_store_set_devices() */
	bool can_discard;
	struct block_device *bdev;	/* only to name the dm-bufio cache; NULL in tools */
	/*
	 * May sleep, but must make progress without free memory. If @size is
	 * not a whole number of blocks, the rest of the last reads as zeros.
	 */
	void (*submit)(struct vd_io *io);
};

/* Synchronous I/O on @count blocks that lie one after the other in @buffer. */
int vd_device_rw(struct vd_device *device, enum vd_op op, enum vd_kind kind, unsigned int copy,
		 u64 block, unsigned int count, void *buffer);
int vd_device_flush(struct vd_device *device);

const char *vd_kind_name(enum vd_kind kind);

#endif
