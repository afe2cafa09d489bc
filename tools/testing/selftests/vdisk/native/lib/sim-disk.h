/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A simulated disk that promises no more than a real one. I/O completes in any
 * order. A write is safe from a power cut only if it had FUA, or had completed
 * before a flush was submitted that has completed too.
 */
#ifndef NATIVE_SIM_DISK_H
#define NATIVE_SIM_DISK_H

#include <linux/list.h>

#include "medium.h"
#include "sim-faults.h"

/* What has been submitted. */
struct sim_traffic {
	u64 read, written;		/* blocks */
	u64 flushes;
};

struct sim_disk {
	struct vd_device device;
	char name[16];
	struct medium current;		/* what reads see */
	struct medium durable;
	struct list_head cached;	/* writes that have completed, oldest first */
	struct list_head writing;
	u64 nr_completed;		/* writes */
	enum vd_kind last_kind;		/* of the last of them */
	unsigned int in_flight;
	struct sim_traffic traffic;

	bool prompt;			/* completes within submit() */
	unsigned int latency_ms;	/* or takes just this long, unless it is 0 */
	bool dead;			/* fails everything */
	bool read_only;			/* a write fails the test */
	unsigned int read_error_percent;
	unsigned int write_error_percent;	/* superblocks are spared */
	struct sim_faults faults;
	struct sim_bad bad[SIM_MAX_BAD];
	unsigned int nr_bad;
	bool worn_super;
	/* Called as each write, discard or flush is about to complete. */
	void (*watch)(void *context, struct sim_disk *disk, const struct vd_io *io);
	void *context;
};

/* Ways in which every disk lies, as if the store had left something out. */
struct sim_lies {
	unsigned int flush_after;	/* bit n: a flush is ignored after a write of kind n */
	unsigned int fua;		/* bit n: FUA is ignored on a write of kind n */
};

extern struct sim_lies sim_lies;

struct sim_disk *sim_disk_new(u64 size);
void sim_disk_free(struct sim_disk *disk);

/* A new disk with the same faults, and with what reads of @disk see. */
struct sim_disk *sim_disk_copy(const struct sim_disk *disk);
/* A new disk with what might be left of @disk if its power failed now. */
struct sim_disk *sim_disk_after_cut(const struct sim_disk *disk);
/* Brings an idle, dead disk back, without some of what it had cached. */
void sim_disk_revive(struct sim_disk *disk);

enum sim_damage {
	SIM_ZEROS,
	SIM_NOISE,
	SIM_BIT_FLIP,
	SIM_UNREADABLE,			/* until it is written */
	SIM_NR_DAMAGES
};

extern const char *const sim_damage_names[SIM_NR_DAMAGES];

/* These three go behind the store's back. */
const u8 *sim_disk_peek(const struct sim_disk *disk, u64 block);
void sim_disk_poke(struct sim_disk *disk, u64 block, const void *bytes);
void sim_disk_damage(struct sim_disk *disk, u64 block, enum sim_damage damage);

#endif
