/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fault rules. A store has one set of them, and each belongs to the mapped device that
 * added it. A rule of the guest layer acts on that device alone, and one of the device
 * layer on all of the store's I/O. I/O comes this way only while a table has allow_faults.
 */
#ifndef DM_VDISK_FAULT_H
#define DM_VDISK_FAULT_H

#include <linux/types.h>

#include "message.h"

#define VD_MAX_FAULT_RULES	64

struct vd_faults;

/* A mapped device. The caller sets @disk and zeroes the rest. */
struct vd_fault_user {
	dev_t disk;
	struct vd_faults *faults;	/* while it has joined them */
	struct list_head link;
};

/* Returns NULL without memory. */
struct vd_faults *vd_faults_create(void);
/* No user is left, and no I/O is in flight. */
void vd_faults_destroy(struct vd_faults *faults);

/* The caller runs these one at a time. I/O may be in flight, but not on a user that leaves. */
void vd_faults_join(struct vd_faults *faults, struct vd_fault_user *user);
/* Removes the user's rules. Does nothing if it has not joined. */
void vd_faults_leave(struct vd_fault_user *user);
bool vd_faults_have_users(struct vd_faults *faults);
int vd_faults_add(struct vd_fault_user *user, const char *rule, struct vd_error *err);
/* Says whether @count rules would fit in the place of those that @user has. */
int vd_faults_check_room(struct vd_faults *faults, const struct vd_fault_user *user,
			 unsigned int count, struct vd_error *err);

/* Says whether the text is a rule. */
int vd_faults_check_rule(const char *rule, struct vd_error *err);

/*
 * Below the checks: takes the place of @submit(@io), which reaches the device
 * io->device->bdev. I/O to the backing does not come here.
 */
void vd_faults_submit_io(struct vd_faults *faults, struct vd_io *io,
			 void (*submit)(struct vd_io *io));

/* Above the checks: takes the place of vd_submit() in the disk's map function. */
void vd_faults_submit_request(struct vd_fault_user *user, struct vd_store *store, vd_map_t disk,
			      struct vd_request *rq);

/* "fault". */
extern const struct vd_message vd_fault_messages[];

#endif
