/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The store's device interface, on a block device.
 */
#ifndef DM_VDISK_BLOCKDEV_H
#define DM_VDISK_BLOCKDEV_H

#include <linux/bio.h>
#include <linux/blkdev.h>

#include "gate.h"
#include "store/store.h"

struct vd_faults;
struct vd_loopback;

/* What all the devices of one store share. */
struct vd_io_path {
	struct bio_set bios;
	struct vd_gate gate;
	struct vd_faults *faults;	/* while they are allowed */
};

/*
 * It keeps the block device open by itself, because a store outlives the table that
 * brought a device. For the same reason, a member shares the tables' exclusive claim.
 */
struct vd_blockdev {
	struct vd_device device;
	struct vd_loopback *loopback;	/* if it is a member on a loop device */
	void *pin;
	bool member;			/* or else a backing */
	char name[BDEVNAME_SIZE];

	/* These are the instance's. */
	struct vd_io_path *path;
	struct list_head link;
	unsigned int users;		/* the device sets, or a backing's tables */
	u64 started_size;		/* when the store was last started */
};

static inline struct vd_blockdev *vd_to_blockdev(struct vd_device *device)
{
	return container_of(device, struct vd_blockdev, device);
}

/* Both return an ERR_PTR() on failure. The caller's table must have claimed a member. */
struct vd_blockdev *vd_blockdev_open_member(struct block_device *bdev, struct vd_error *err);
struct vd_blockdev *vd_blockdev_open_backing(dev_t number, struct vd_error *err);
void vd_blockdev_close(struct vd_blockdev *blockdev);

/* Takes note of a device that has grown. */
void vd_blockdev_refresh(struct vd_blockdev *blockdev);

/* Turns the priority of a guest's bio into the store's. */
u8 vd_priority_of(unsigned short ioprio);

int vd_bios_init(struct bio_set *bios);

#endif
