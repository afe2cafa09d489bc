/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An open store, shared by all the tables that name one of its devices.
 *
 * A reload constructs the new target while the old one runs, and snapshots have
 * tables of their own, so the store cannot belong to any one of them.
 *
 * Lock order: vd_instance.lock, then the registry's lock (instance.c), then the
 * store's. The I/O path takes neither of the first two.
 */
#ifndef DM_VDISK_INSTANCE_H
#define DM_VDISK_INSTANCE_H

#include <linux/dm-ioctl.h>
#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "blockdev.h"
#include "table.h"

/* Each entry counts as a user of its vd_blockdev. */
struct vd_device_set {
	struct vd_device *devices[VD_MAX_TABLE_DEVICES];
	unsigned int count;
};

struct vd_instance {
	/* Orders opening, suspending, resuming and messages. Held across I/O. */
	struct mutex lock;
	struct vd_store *store;		/* NULL until a table has opened it */
	struct vd_job_thread *job_thread;
	struct vd_faults *faults;	/* from the first table that allows them */
	struct vd_device_set members;	/* what the store has been given */
	struct vd_blockdev *backing;
	struct mapped_device *owner;	/* presents the disk */
	unsigned int owner_tables;
	bool owner_resumed;
	bool running;

	/* Under the registry's lock. */
	struct list_head link;
	struct list_head targets;
	struct list_head blockdevs;
	bool faults_allowed;
	struct vd_status status;

	struct work_struct event_work;
	struct vd_io_path path;
};

/* One loaded table. */
struct vd_target {
	/* What the map function needs. */
	struct vd_store *store;
	struct vd_job_thread *job_thread;
	struct vd_gate *gate;
	struct vd_faults *faults;	/* if this table allows them */
	struct vd_map *map;
	vd_map_t content;		/* the number of @map */
	vd_map_t disk;

	struct dm_target *ti;
	struct vd_instance *instance;
	struct list_head link;
	struct vd_table table;
	struct vd_device_set devices;
	struct vd_blockdev *backing;
	unsigned int sector_size;

	/* Under the instance's lock. */
	bool owns_disk;
	bool committed;			/* the store has this table's devices and rules */
	bool resumed;
	char name[DM_NAME_LEN];		/* as it was when the table was loaded */
};

/*
 * Finds or creates the instance of the table's devices, and joins it. The
 * caller then takes the instance's lock for all that follows, and leaves even
 * after a failure.
 */
int vd_instance_join(struct vd_target *target, struct vd_error *err);
/* The last target to leave closes the store. Takes the lock itself. */
void vd_instance_leave(struct vd_target *target);

/* Opens the store as @target's table says. */
int vd_instance_open(struct vd_target *target, struct vd_error *err);

/* Gives the store, which is not running, the devices and fault rules of @target. */
int vd_instance_commit(struct vd_target *target, struct vd_error *err);

/* Checks @target's backing and lets the store read from it. */
int vd_instance_add_backing(struct vd_target *target, struct vd_error *err);

/* Both do nothing if the store is in that state already. */
int vd_instance_start(struct vd_instance *instance, struct vd_error *err);
int vd_instance_stop(struct vd_instance *instance);

/*
 * The store's status. It, the devices that it names and the instance's backing
 * stay valid until it is put. Needs no lock and waits for no I/O.
 */
const struct vd_status *vd_instance_get_status(struct vd_instance *instance);
void vd_instance_put_status(void);

#endif
