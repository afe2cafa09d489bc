/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finding what is wrong with a store: every copy is verified, and what the
 * maps own is held against what the space index counts as used.
 *
 * Time is linear in the blocks in use. Memory is a few bits for each of them,
 * and an entry for each lost range. This needs only the store and libc.
 */
#ifndef VDISKCTL_CHECK_AUDIT_H
#define VDISKCTL_CHECK_AUDIT_H

#include "block-set.h"

enum finding {
	FOUND_BAD_COPIES,	/* whose twin is good */
	FOUND_BAD_AREAS,
	FOUND_MISSING_COPIES,
	FOUND_BAD_POINTERS,
	FOUND_SHARED,
	FOUND_UNRECORDED,
	FOUND_LEAKED,
	FOUND_LOST_INDEX,
	FOUND_LOST_LOG,
	FOUND_LOST_SNAPSHOTS,
	FOUND_LOST_BLOCKS,
	FOUND_WRONG_SHARES,
	NR_FINDINGS
};

struct finding_name {
	const char *key;	/* in JSON */
	const char *text;	/* follows a count */
};

extern const struct finding_name finding_names[NR_FINDINGS];

struct findings {
	u64 count[NR_FINDINGS];
	u64 bad[VD_MAX_DEVICES];	/* copies and areas, by member */
	u64 nr_pages;
	u64 nr_chunks;
};

bool findings_clean(const struct findings *findings);
/* Whether a write to the store could land on a block that is in use. */
bool findings_forbid_writes(const struct findings *findings);

/* Chunks that a map cannot give back, or that hang on a doubtful pointer. */
struct flaw {
	vd_map_t map;		/* the oldest that has it */
	struct vd_pos pos;
	u64 chunks;
	u64 blocks;		/* that are lost */
	bool dropped;		/* @map has been deleted */
	bool lost;
	bool marked;		/* its pointer says so already */
};

struct audit {
	struct vd_store *store;
	/*
	 * Lets a caller that has verified the data itself spare the audit the
	 * reading: false means that the copy at @addr is good. May be NULL.
	 */
	bool (*in_doubt)(const struct audit *audit, vd_addr_t addr);

	/* The results. */
	struct findings findings;
	struct vd_lost_range *lost;	/* those of disks, then those of snapshots */
	size_t nr_lost;
	struct flaw *flaws;
	size_t nr_flaws;
	bool walked_all;		/* no lost page hides what it owns */

	struct block_set owned;		/* by a map or the catalog */
	struct block_set index;		/* the space index's own pages */
	struct block_set recorded;	/* used, according to the index */
	struct block_set shared;
	struct block_set orphans;	/* owned through damage, so several maps may report them */
	struct block_set suspect;	/* named by a pointer that fails its guard */
	struct block_set vouched;	/* of those, the ones with the right content */
	struct block_set mendable;
};

/* On a store that is not running. Writes nothing, and replaces earlier results. */
int audit_run(struct audit *audit);
void audit_free(struct audit *audit);

/* Whether @disk has the start of @flaw. */
bool flaw_reaches(struct vd_store *store, const struct flaw *flaw, vd_map_t disk);

/* Turns the flaws that are losses into audit->lost: losses.c */
int audit_name_losses(struct audit *audit);

#endif
