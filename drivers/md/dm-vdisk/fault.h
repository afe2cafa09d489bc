/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Fault rules. I/O comes this way only while the table has allow_faults.
 */
#ifndef DM_VDISK_FAULT_H
#define DM_VDISK_FAULT_H

#include <linux/types.h>

#include "message.h"

#define VD_MAX_FAULT_RULES	64

struct vd_faults;

/* @disk is the mapped device, for the trace. Returns NULL without memory. */
struct vd_faults *vd_faults_create(dev_t disk);
/* No I/O is in flight. */
void vd_faults_destroy(struct vd_faults *faults);

/* I/O may be in flight during these two. */
int vd_faults_add(struct vd_faults *faults, const char *rule, struct vd_error *err);
void vd_faults_clear(struct vd_faults *faults);

/*
 * Below the checks: takes the place of @submit(@io), which reaches the device
 * io->device->bdev. I/O to the backing does not come here.
 */
void vd_faults_submit_io(struct vd_faults *faults, struct vd_io *io,
			 void (*submit)(struct vd_io *io));

/* Above the checks: takes the place of vd_submit() in the disk's map function. */
void vd_faults_submit_request(struct vd_faults *faults, struct vd_store *store, vd_map_t disk,
			      struct vd_request *rq);

/* "fault". */
extern const struct vd_message vd_fault_messages[];

#endif
