/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An open store, shared by all the tables that name one of its devices.
 *
 * Each disk and each snapshot has a table of its own, and a reload constructs the new
 * table while the old one runs, so the store cannot belong to any one of them.
 *
 * Lock order: vd_instance.lock, vd_registry_lock, vd_hold.interrupt_lock, and then the
 * store's. The I/O path takes none of the first three.
 */
#ifndef DM_VDISK_INSTANCE_H
#define DM_VDISK_INSTANCE_H

#include <linux/dm-ioctl.h>
#include <linux/mutex.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "blockdev.h"
#include "hold.h"
#include "table.h"

/* Never held across I/O, so that status answers whatever the devices do. */
extern struct mutex vd_registry_lock;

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
	struct vd_policy policy;
	struct xarray mappings;		/* struct vd_mapping, by its device's number */
	struct xarray disks;		/* the same, by the disk that it presents */
	unsigned int nr_mappings;
	unsigned int nr_writers;	/* writable tables that are resumed */
	bool running;

	/* Under vd_registry_lock. */
	struct list_head link;
	struct list_head targets;
	struct list_head blockdevs;
	struct xarray families;		/* those that have a backing: see backings.c */
	struct vd_status status;

	u64 id;				/* random: it tells one opening of a store from the next */
	struct work_struct event_work;
	struct vd_io_path path;
	struct vd_hold hold;
};

/* One loaded table. */
struct vd_target {
	/* What the map function needs. */
	struct vd_instance *instance;
	struct vd_store *store;
	struct vd_map *map;		/* NULL for a store table */
	struct vd_fault_user *faults;	/* if this table allows them */

	struct dm_target *ti;
	struct list_head link;
	struct vd_table table;
	struct vd_device_set devices;
	struct vd_mapping *mapping;	/* NULL for a snapshot */
	vd_map_t disk;			/* also of a snapshot; VD_NO_MAP for a store table */
	vd_map_t family;
	unsigned int sector_size;

	/* Under the instance's lock. */
	bool opened_store;
	bool has_backing;
	bool shares;			/* it was loaded beside another disk or store table */
	bool committed;			/* its devices, rules and policy have taken effect */
	bool resumed;

	bool interrupting;		/* during a suspend; device-mapper orders its users */
	char name[DM_NAME_LEN];		/* as it was when the table was loaded */
};

static inline struct gendisk *vd_target_gendisk(const struct vd_target *target)
{
	return dm_disk(dm_table_get_md(target->ti->table));
}

/*
 * Finds or creates the instance of the table's devices, and joins it. The
 * caller then takes the instance's lock for all that follows, and leaves even
 * after a failure.
 */
int vd_instance_join(struct vd_target *target, struct vd_error *err);
/* The last target to leave closes the store. The caller does not hold the lock. */
void vd_instance_leave(struct vd_target *target);

/* Opens the store as @target's table says. */
int vd_instance_open(struct vd_target *target, struct vd_error *err);

/* Both do nothing if the store is in that state already. No guest write may be in flight. */
int vd_instance_start(struct vd_instance *instance, struct vd_error *err);
int vd_instance_stop(struct vd_instance *instance);

/* Stops a running store for @change, and starts it again. Guest writes wait meanwhile. */
typedef int (*vd_change_fn)(struct vd_instance *instance, void *context, struct vd_error *err);
int vd_instance_interrupt(struct vd_target *target, vd_change_fn change, void *context,
			  struct vd_error *err);
/* Refuses a device that is one of the store's own disks or snapshots. */
int vd_instance_check_foreign(struct vd_target *target, struct block_device *bdev,
			      struct vd_error *err);

/*
 * The store's status. It, the devices that it names and the backings stay valid
 * until it is put. Needs no lock and waits for no I/O.
 */
const struct vd_status *vd_instance_get_status(struct vd_instance *instance);
void vd_instance_put_status(void);

#endif
