/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The devices of a store: flushing them, and what happens when one fails.
 *
 * A member that takes a write in no place becomes stale: it stays in use, and a
 * resilver brings it up. One that fails a flush or a superblock goes out, if the others
 * have a copy of everything; otherwise the store fails. Both are in the
 * superblocks before anything that depends on them is acknowledged.
 */
#ifndef DM_VDISK_STORE_MEMBER_H
#define DM_VDISK_STORE_MEMBER_H

#include "io.h"

/* The members, and a replacement beside one of them. */
#define VD_MAX_ATTACHED	(VD_MAX_DEVICES + 1)

struct vd_member {
	struct vd_device *device;	/* NULL if missing */
	struct vd_device *active;	/* the same, until it is on record as out */
	u8 uuid[VD_UUID_SIZE];
	struct vd_geometry *geometry;	/* in struct vd_format */
	enum vd_member_state state;
	vd_gen_t good;			/* unless it is current: it may lack what is younger */
	vd_gen_t owed;			/* what @good will be when the resilver's pass ends */
	u64 left_epoch;
	u8 lagging;			/* a bit for each superblock to bring up, */
	u8 damaged;			/* and for each that was not even valid */
	u8 places[2];			/* where each is: enum vd_super_place */
	bool joining;			/* has a label and no superblock */
	bool standby;			/* was added while another was out */
	bool occupied;			/* set by the allocator, under its own lock */
	int refusal;			/* of a write that found no place, until one succeeds */

	atomic_t reading;		/* blocks in flight */
	atomic_t writing;		/* writes that have not been settled */
	atomic64_t written;		/* counts writes that need a flush, */
	atomic64_t flushed;		/* and how many have had one */
	atomic64_t read_errors;
	atomic64_t write_errors;
	atomic64_t check_errors;
	u32 past_errors;		/* of all three kinds, before the store was opened */
};

/* A member that has been removed leaves a gap, which has no device and counts as current. */
static inline bool vd_member_is_gap(const struct vd_member *member)
{
	return !READ_ONCE(member->geometry->blocks);
}

static inline u64 vd_member_total_errors(const struct vd_member *member)
{
	return READ_ONCE(member->past_errors) + atomic64_read(&member->read_errors) +
	       atomic64_read(&member->write_errors) + atomic64_read(&member->check_errors);
}

/* A device that is written beside a working member until it can take its place. */
struct vd_shadow {
	spinlock_t lock;		/* makes the change of places atomic for writers */
	struct vd_device *device;
	unsigned int member;
	u8 uuid[VD_UUID_SIZE];
	vd_gen_t good;			/* as for a member */
	vd_gen_t owed;
};

struct vd_flush {
	struct vd_io ios[VD_MAX_ATTACHED];
	u64 written[VD_MAX_ATTACHED];
	u8 members[VD_MAX_ATTACHED];
};

/* Where a write for @member goes: its device and its shadow. Either may be NULL. */
void vd_member_targets(struct vd_devices *devices, unsigned int member,
		       struct vd_device *targets[2]);

/*
 * Whether @device, which serves @member, can still read the place of a superblock. If
 * so, a failure is likely to be the fault of one block. The second asks all devices in use.
 */
bool vd_member_answers(struct vd_devices *devices, unsigned int member, struct vd_device *device);
bool vd_members_answer(struct vd_devices *devices);

/* Makes durable every write that was settled before the call. Only one may run at a time. */
int vd_members_flush(struct vd_devices *devices);

/*
 * Tries a failed write again, and returns its error. -ECANCELED: it had FUA, which
 * many devices do as a write and a flush, and it may be the flush that failed. Other
 * writes that were not yet durable may then be gone, and trying again would hide that.
 */
int vd_member_retry(struct vd_devices *devices, unsigned int member, struct vd_io *io);

/* Deals with that doubt. Where other devices have all of it, a resilver can get it back. */
int vd_member_doubt(struct vd_devices *devices, unsigned int member, struct vd_device *device);

/*
 * Records that @member lacks a block born in @birth, after a write to @device
 * failed. Fails unless the block is on one of @holders, a bit for each member.
 */
int vd_member_missed(struct vd_devices *devices, unsigned int member, struct vd_device *device,
		     u32 holders, vd_gen_t birth);

/* With super_lock held. They take effect with the next vd_super_write(). */
void vd_member_set_state(struct vd_devices *devices, unsigned int member,
			 enum vd_member_state state, vd_gen_t good);
int vd_member_eject(struct vd_devices *devices, unsigned int member);
/* Forgets all that was known about the device that @member had before the one with @uuid. */
void vd_member_renew(struct vd_devices *devices, struct vd_member *member, const u8 *uuid);
/* For a member that has no blocks left. */
void vd_member_remove(struct vd_devices *devices, unsigned int member);
void vd_shadow_set(struct vd_devices *devices, struct vd_device *device, unsigned int member,
		   const u8 *uuid);

/* Counts and logs the superblocks that vd_super_catch_up() is to rewrite. */
void vd_member_bad_supers(struct vd_devices *devices, struct vd_member *member, u8 lagging,
			  u8 damaged);

/* Whether some device in use lacks blocks, and if so the last generation all have. */
bool vd_members_behind(struct vd_devices *devices, vd_gen_t *good);
bool vd_members_any(struct vd_devices *devices, enum vd_member_state state);

/* A bit for each member that is written. */
u32 vd_members_in_use(struct vd_devices *devices);

/*
 * A block keeps its birth when it moves, so a member that may have missed a move has to be
 * resilvered in full. All writes of moved blocks lie between these two. The first returns the
 * members that are in use. The second takes the generation that has the moves, or 0.
 */
u32 vd_members_begin_move(struct vd_devices *devices);
void vd_members_end_move(struct vd_devices *devices, vd_gen_t generation);

/*
 * A pass of the resilver lies between the first two. The first returns the store's count
 * of misses. The second moves every device on as far as nothing is owed to it.
 */
u64 vd_members_begin_pass(struct vd_devices *devices);
int vd_members_end_pass(struct vd_devices *devices);
/* The pass has not given a block born in @birth to @member, or to its shadow. */
void vd_member_owe(struct vd_devices *devices, unsigned int member, bool shadow, vd_gen_t birth);

#endif
