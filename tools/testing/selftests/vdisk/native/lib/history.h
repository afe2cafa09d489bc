/* SPDX-License-Identifier: GPL-2.0 */
/* One seeded, random history of a store, with everything it returns held against the model. */
#ifndef NATIVE_HISTORY_H
#define NATIVE_HISTORY_H

#include <linux/wait.h>

#include "model.h"

#define MAX_SNAPSHOTS 5

/* What a history may contain, beside I/O, reopening and resizing. */
#define WITH_SNAPSHOTS	0x01
#define WITH_BACKING	0x02
#define WITH_KEY	0x04
#define WITH_FULL_STORE	0x08
#define WITH_FAILURES	0x10	/* devices that die, return, grow, join and are replaced */
#define WITH_ROT	0x20
#define WITH_CRASHES	0x40	/* power cuts from which the history goes on */
#define WITH_ALL	0x7f
#define WITH_HOSTILITY	0x80	/* it is an ordeal, which has steps of its own */

struct snapshot {
	char name[16];
	u64 size;
	u32 *floor;
	u32 after, ceiling;	/* as in a view, until it has been read */
	bool certain;		/* neither being created nor being deleted */
};

/* What a store must show if it is opened now. */
struct promise {
	struct view disk;
	u32 *reverted;		/* or else exactly this, while a revert runs */
	u64 min_size, max_size;
	struct snapshot snapshots[MAX_SNAPSHOTS];
	unsigned int nr_snapshots;
	bool redundant;		/* every copy is whole */
};

struct cut {
	struct host *host;
	struct promise promise;
	const char *during;
};

/* What happened, so that a test can tell that it tested something. */
enum tally {
	TALLY_REQUESTS,
	TALLY_NO_SPACE,
	TALLY_ERRORS,
	TALLY_REOPENINGS,
	TALLY_RESIZES,
	TALLY_SNAPSHOTS,
	TALLY_MERGES,
	TALLY_REVERTS,
	TALLY_STREAMS,
	TALLY_DEATHS,
	TALLY_FLAKY,
	TALLY_RETURNS,
	TALLY_REPLACEMENTS,
	TALLY_ADDITIONS,
	TALLY_ROTTEN,
	TALLY_DOOMED,
	TALLY_FAILURES,
	TALLY_REPAIRS,
	TALLY_LOSSES_ACCEPTED,
	TALLY_CRASHES,
	TALLY_CUTS,
	TALLY_CUTS_IN_RECOVERY,
	TALLY_CUTS_WITH_DAMAGE,
	TALLY_CUTS_WITH_LOSS,
	TALLY_CUTS_IN_SNAPSHOT,
	TALLY_CUTS_IN_MERGE,
	TALLY_CUTS_IN_REVERT,
	TALLY_CUTS_IN_STREAM,
	NR_TALLIES
};

extern u64 tallies[NR_TALLIES];

struct history {
	unsigned int features;
	struct model model;
	struct host *host;
	u32 *now;		/* each unit's last change to complete */
	bool *busy;		/* a change of the unit is in flight */
	u64 size;
	struct promise promise;
	unsigned int nr_names;
	u32 **floors;		/* of all snapshots ever: a cut may outlive one */
	size_t nr_floors;

	unsigned int nr_guests;
	bool job_runs;
	wait_queue_head_t quiet;
	enum vd_job_kind stepping;
	bool snapshotting;
	const char *doing;

	struct sim_disk *dead;	/* still among the host's disks */
	bool flaky;		/* some disk fails some I/O */
	bool pass_spoiled;	/* a resilver may report once what that spell left undone */
	bool lenient;		/* requests and steps may fail, */
	bool strict_guests;	/* or else only steps */
	unsigned int cut_permille;
	struct cut *cuts;
	size_t nr_cuts;
};

/* Tries a power cut at @cut_permille of the moments when a write or a flush ends. */
void history_run(u64 seed, unsigned int features, unsigned int nr_steps,
		 unsigned int cut_permille);
void history_report(void);

/* For one with other steps: the first makes the model and a running store from the features. */
void history_begin(struct history *history);
void history_free(struct history *history);
/* Has the host's disks offer moments for power cuts. */
void history_watch(struct history *history);

/* Lets @action run while guests do I/O and jobs take steps. */
void under_load(struct history *history, void (*action)(struct history *history));
void history_start(struct history *history);
void history_stop(struct history *history);
void history_finish_jobs(struct history *history);
/* Everything that has completed is now durable. */
void history_flushed(struct history *history);

/* guest.c */

void guest_run(void *history);

/* promise.c */

/* Fails the test unless the open store keeps @promise. @found may get the disk's changes. */
void expect_promise(const struct model *model, const struct promise *promise, struct host *host,
		    u32 *found);
/* A watcher for the history's disks. */
void maybe_cut(void *history, struct sim_disk *disk, const struct vd_io *io);
/* Opens and frees what the cuts so far have left. */
void judge_cuts(struct history *history);
/* Damages one of the two copies of @percent of everything in a store that is open. */
u64 rot(struct host *host, struct host *victim, unsigned int percent, bool areas);

/* snapshot-steps.c */

/* Adds one that is about to be taken to the promise, unless there are enough. */
struct snapshot *promise_snapshot(struct history *history);
/* Which of the changes in flight it has caught is only known by reading it. */
void learn_snapshot(struct history *history, struct snapshot *snapshot);
void take_snapshot(struct history *history);
void delete_snapshot(struct history *history);
void revert_to_snapshot(struct history *history);
/* Brings the promise in line with the deletions that have ended or been cancelled. */
void review_snapshots(struct history *history);

/* device-steps.c */

void kill_device(struct history *history);
void mend_devices(struct history *history);
void fail_some_io(struct history *history);
void replace_device(struct history *history);
void add_room(struct history *history);

#endif
