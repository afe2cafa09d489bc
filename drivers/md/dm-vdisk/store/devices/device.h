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

#include "../base/error.h"
#include "../format/crypto.h"
#include "../format/pointer.h"

struct block_device;
struct vd_lease;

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
	bool heartbeat;		/* it needs no lease */
	u8 kind;		/* enum vd_kind; with @copy, for faults and tracing */
	u8 copy;
	u8 priority;		/* of the request that it serves, or 0 */
	u64 block;
	unsigned int count;
	void **buffers;		/* @count buffers; each is one block within one page */
	int error;		/* set before @done is called */
	/* May be called in any context, even before submit() returns. */
	void (*done)(struct vd_io *io);
	void *context;		/* these two are the store's */
	struct vd_io *next;
};

/*
 * The host embeds this in its own device and keeps it valid until the store
 * is closed or has let go of it.
 */
struct vd_device {
	const char *name;	/* for messages */
	u64 size;		/* bytes; may grow before vd_store_set_devices() */
	bool can_discard;
	struct block_device *bdev;	/* the target's; NULL in tools */
	struct vd_lease *lease;		/* the store's; NULL to begin with */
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
enum vd_kind vd_pos_kind(struct vd_pos pos);

/* The host's way to tell that a backing has been written since it was attached. */
struct vd_backing_watch {
	bool (*changed)(struct vd_backing_watch *watch);
	void (*release)(struct vd_backing_watch *watch);
	struct vd_backing_watch *next;	/* the store's */
};

/* What a superblock says. Nothing in it has been authenticated. */
struct vd_identity {
	u8 uuid[VD_UUID_SIZE];
	u8 original_uuid[VD_UUID_SIZE];	/* differs after vd_store_set_uuid() */
	u8 member_uuids[VD_MAX_DEVICES][VD_UUID_SIZE];
	u64 member_sizes[VD_MAX_DEVICES];	/* 0 where a member has been removed */
	u64 member_fars[VD_MAX_DEVICES];
	unsigned int member;		/* this device */
	unsigned int nr_members;
	bool joining;			/* only a label: just uuid, member and far are set */
	u64 far;			/* block where this device's far area starts */
	u64 device_size;		/* as far as the store uses it */
	unsigned int version;
	u32 flags;			/* VD_FLAG_* */
	bool many_disks;		/* see VD_INCOMPAT_CATALOG */
	bool multihost;
	/* The sizes are those of the only disk, or else of "main". Without either, they are 0. */
	u64 size;
	unsigned int copies;
	unsigned int sector_size;
	enum vd_checksum checksum;
	enum vd_cipher cipher;
	u64 sequence;
	vd_gen_t generation;
	u64 created;
	u64 written;
	u64 backing_size;
	unsigned int nr_disks;
	unsigned int nr_snapshots;
};

/* -ENODATA: no superblock. -EPROTONOSUPPORT: a newer format. */
int vd_probe(struct vd_device *device, struct vd_identity *id, struct vd_error *err);
/* -EBUSY: the store has multihost, and another host has it open. This may take seconds. */
int vd_probe_holder(struct vd_device *device, const struct vd_identity *id, struct vd_error *err);

#endif
