/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeping a second host from opening a store. The holder renews a heartbeat on each device, and
 * writes to a device only while it has a lease on it. Another host first watches the heartbeats
 * for longer than a lease lasts.
 *
 * The caller runs these functions one at a time, except for vd_lease_submit().
 */
#ifndef DM_VDISK_STORE_LEASE_H
#define DM_VDISK_STORE_LEASE_H

#include "member.h"

struct vd_lease {
	struct vd_leases *leases;
	struct vd_device *device;	/* NULL if this one is not in use */
	struct delayed_work work;
	void *buffers[VD_BEAT_BLOCKS];
	struct vd_disk_beat seen;	/* the newest of another holder, at the first look */
	u64 count;

	unsigned long renewed;		/* when the last good renewal began, */
	unsigned long checked;		/* and the last look for the sake of a write */
	struct vd_io *waiting;		/* newest first; under the lock */
};

struct vd_leases {
	struct vd_devices *devices;
	struct workqueue_struct *queue;
	struct vd_lease list[VD_MAX_ATTACHED];
	u8 uuid[VD_UUID_SIZE];
	u64 term;
	u64 holder;
	bool unclaimable;		/* a claim has failed, and may have hidden another host's */
	spinlock_t lock;		/* keeps writes from waiting once @held is false */
	bool held;
	bool lost;			/* another host has taken over, so all I/O fails */
};

void vd_leases_init(struct vd_leases *leases, struct vd_devices *devices);
/* Gives the store up, if this host holds it. No I/O may be in flight. */
void vd_leases_exit(struct vd_leases *leases);

/* Follows a change of the store's devices. None that has left may have I/O in flight. */
int vd_leases_attach(struct vd_leases *leases, struct vd_error *err);
/* The same, for a change that cannot be refused any more. Without memory, the store fails. */
void vd_leases_follow(struct vd_leases *leases);
/*
 * -EBUSY: another host holds the store. If one may have, this takes VD_TAKEOVER_SECONDS. A @glance
 * takes less, and must not lead to a claim. What was read from the store before may be out of date.
 */
int vd_leases_watch(struct vd_leases *leases, bool glance, struct vd_error *err);
/* -EBUSY: another host has come in between. */
int vd_leases_claim(struct vd_leases *leases, struct vd_error *err);
void vd_leases_release(struct vd_leases *leases);

/* Submits @io to its device, which has a lease, as soon as that is safe. Does not wait for I/O. */
void vd_lease_submit(struct vd_io *io);

#endif
