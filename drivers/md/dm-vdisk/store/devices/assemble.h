/* SPDX-License-Identifier: GPL-2.0 */
/* Working out which of the given devices is which member, and whether they will do. */
#ifndef DM_VDISK_STORE_ASSEMBLE_H
#define DM_VDISK_STORE_ASSEMBLE_H

#include "super.h"

/* The members, a replacement, and a device that has been replaced. */
#define VD_MAX_GIVEN	(VD_MAX_DEVICES + 2)

/* The devices that the host offers. See struct vd_open_params. */
struct vd_given {
	struct vd_device **list;
	unsigned int count;
	struct vd_device *prefer;
	const u8 *key;
	bool degraded;
	bool opening;
	bool dry_run;
};

struct vd_seat {
	struct vd_device *device;
	u8 uuid[VD_UUID_SIZE];
	struct vd_geometry geometry;	/* of a device that is added */
	vd_gen_t good;			/* it holds nothing born after this */
	u8 lagging;
	u8 damaged;
	u8 places[2];
	bool fit;			/* it was read, and may be taken in if it is out */
	bool outdated;			/* an old copy of a member that never went out */
	bool returning;		/* but only because its return was interrupted */
	bool diverged;
	bool joining;
};

/* What the devices were found to be. The part that changes the members waits for a start. */
struct vd_plan {
	struct vd_seat seats[VD_MAX_DEVICES];
	unsigned int nr_seats;
	struct vd_seat replacement;
	unsigned int replaced;
	bool incomplete;		/* some blocks may be on no device that is here, */
	unsigned int missed;		/* for want of this member */
};

/* Reading the devices: assemble.c. Choosing leaves the newest superblock as the image. */

struct vd_assembly;

struct vd_assembly *vd_assembly_read(struct vd_devices *devices, const struct vd_given *given,
				     struct vd_error *err);
int vd_assembly_choose(struct vd_assembly *assembly, struct vd_error *err);
int vd_assembly_plan(struct vd_assembly *assembly, struct vd_plan *plan, struct vd_error *err);
void vd_assembly_free(struct vd_assembly *assembly);

/* Acting on a plan: plan.c. With super_lock held, on a store that is not running. */

/*
 * Refuses a plan that could lose blocks. An open may instead get one that is incomplete:
 * for salvage, or because vd_survivors_check() may find that nothing is lost.
 */
int vd_plan_check(struct vd_devices *devices, struct vd_plan *plan, const struct vd_given *given,
		  struct vd_error *err);
int vd_plan_explain_missed(const struct vd_plan *plan, struct vd_error *err);
/* Gives the members their devices, and stops using those that are gone. */
void vd_plan_attach(struct vd_devices *devices, const struct vd_plan *plan);
/* Takes in the devices that came back, grew, or carry a label. Returns whether one lacks blocks. */
bool vd_plan_admit(struct vd_devices *devices);

#endif
