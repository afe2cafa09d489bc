/* SPDX-License-Identifier: GPL-2.0 */
/* One seeded, random history of a store, with everything it returns held against the model. */
#ifndef NATIVE_HISTORY_H
#define NATIVE_HISTORY_H

#include <linux/wait.h>

#include "model.h"

#define MAX_VDISKS	6
#define MAX_SNAPSHOTS	5	/* of each */
#define NAME_SIZE	16
#define NO_NODE		0	/* in the family tree */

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
#define WITH_DISKS	0x100	/* that are created, cloned, renamed, limited and deleted */
#define WITH_MOVES	0x200	/* of blocks, for every purpose; and disks that shrink */

struct snapshot {
	char name[NAME_SIZE];
	u64 size;
	struct view view;	/* its ceiling is 0 once it has been read */
	unsigned int node;
	bool certain;		/* neither being created nor being deleted */
	bool deleted;		/* and no merge has been cancelled since */
	bool together;		/* the command in flight leaves all of these, or none */
};

/* A disk of the store, as opposed to the simulated ones below it. */
struct vdisk {
	char name[NAME_SIZE];
	char new_name[NAME_SIZE];	/* or else this, while a rename runs */
	vd_map_t map;		/* VD_NO_MAP until its creation has returned */
	bool certain;
	struct view view;	/* the slot is free if this has no floor */
	u32 *reverted;		/* or else exactly this, while a revert runs */
	u64 min_size, max_size;
	u64 quota, new_quota;
	unsigned int sector_size;
	unsigned int parent;
	struct snapshot snapshots[MAX_SNAPSHOTS];
	unsigned int nr_snapshots;
};

/* What a store must show if it is opened now. It owns the floors of its disks. */
struct promise {
	struct vdisk disks[MAX_VDISKS];
	bool redundant;		/* every copy is whole */
};

static inline struct vdisk *next_vdisk(const struct promise *promise, const struct vdisk *from)
{
	while (from < promise->disks + MAX_VDISKS && !from->view.floor)
		from++;
	return from < promise->disks + MAX_VDISKS ? (struct vdisk *)from : NULL;
}

#define for_each_vdisk(disk, promise)							\
	for (struct vdisk *disk = next_vdisk(promise, (promise)->disks); disk;		\
	     disk = next_vdisk(promise, disk + 1))

#define for_each_snapshot(snapshot, disk)						\
	for (typeof(&(disk)->snapshots[0]) snapshot = (disk)->snapshots;		\
	     snapshot < (disk)->snapshots + (disk)->nr_snapshots; snapshot++)

struct cut {
	struct host *host;
	struct promise promise;
	const char *during;
};

/* What happened, so that a test can tell that it tested something. */
enum tally {
	TALLY_REQUESTS,
	TALLY_NO_SPACE,
	TALLY_OVER_QUOTA,
	TALLY_ERRORS,
	TALLY_REOPENINGS,
	TALLY_RESIZES,
	TALLY_SNAPSHOTS,
	TALLY_MERGES,
	TALLY_REVERTS,
	TALLY_REVERTS_TO_OLDER,
	TALLY_SNAPSHOTS_TOGETHER,
	TALLY_DISKS,
	TALLY_CLONES,
	TALLY_RENAMES,
	TALLY_DISKS_DELETED,
	TALLY_FORKS,
	TALLY_USAGES,
	TALLY_CANCELLED_MERGES,
	TALLY_STREAMS,
	TALLY_DEATHS,
	TALLY_FLAKY,
	TALLY_RETURNS,
	TALLY_REPLACEMENTS,
	TALLY_ADDITIONS,
	TALLY_DEFRAGS,
	TALLY_TIDIED,
	TALLY_BALANCES,
	TALLY_REMOVALS,
	TALLY_WIPED,
	TALLY_COPIES,
	TALLY_SHRINKS,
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
	TALLY_CUTS_IN_MOVE,
	TALLY_CUTS_IN_REVERT,
	TALLY_CUTS_IN_STREAM,
	TALLY_CUTS_IN_DISK_CHANGE,
	NR_TALLIES
};

extern u64 tallies[NR_TALLIES];

/* What the guests are doing to a disk. */
struct live {
	u32 *now;		/* each unit's last change to complete */
	bool *busy;		/* a change of the unit is in flight */
	unsigned int nr_requests;
	bool held;		/* they have to leave it alone */
	bool limited;		/* it has had a quota since they began */
};

struct history {
	unsigned int features;
	struct model model;
	struct host *host;
	struct promise promise;
	struct live live[MAX_VDISKS];
	unsigned int nr_names, nr_writers;
	unsigned int *parents;	/* of each node of the family tree */
	size_t nr_parents;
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

static inline struct live *live(struct history *history, const struct vdisk *disk)
{
	return &history->live[disk - history->promise.disks];
}

/* Tries a power cut at @cut_permille of the moments when a write or a flush ends. */
void history_run(u64 seed, unsigned int features, unsigned int nr_steps,
		 unsigned int cut_permille);
void history_report(void);

/* For one with other steps: the first makes the model and a running store from the features. */
void history_begin(struct history *history);
/* Deletes all disks of a stopped store, after which all space has to be back. */
void history_empty_store(struct history *history);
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

enum outcome { DONE, REFUSED, UNKNOWN };

/* Fails the test if a command of this history may not end with @error. */
enum outcome outcome_of(struct history *history, int error);

/* guest.c */

void guest_run(void *history);
/* Writes single chunks, all over a disk. */
void guest_scatter(struct history *history, struct vdisk *disk, unsigned int count);

/* promise.c */

/* A copy of the promise, or with @completed of what a flush would make of it. */
struct promise promise_now(struct history *history, bool completed);
void promise_free(struct promise *promise);
bool promise_reverts(const struct promise *promise);
bool find_vdisk(struct host *host, const struct vdisk *disk, struct vd_disk_info *info);
/* Fails the test unless the open store keeps @promise. @found may get each disk's changes. */
void expect_promise(const struct model *model, const struct promise *promise, struct host *host,
		    const struct live *found);
/* Of all that check can find, a power cut may only leave a torn superblock or log page. */
void expect_sound(struct host *host, bool redundant);
/* A watcher for the history's disks. */
void maybe_cut(void *history, struct sim_disk *disk, const struct vd_io *io);
/* Opens and frees what the cuts so far have left. */
void judge_cuts(struct history *history);
/* Damages one of the two copies of @percent of everything in a store that is open. */
u64 rot(struct host *host, struct host *victim, unsigned int percent, bool areas);

/* snapshot-steps.c */

/* One of a disk that is certain, or NULL. */
struct snapshot *random_snapshot(struct history *history, struct vdisk **owner);
/* Which of the changes in flight it has caught is only known by reading it. */
void learn_snapshot(struct history *history, struct vdisk *disk, struct snapshot *snapshot);
void take_snapshot(struct history *history);
/* Whether no job but a merge exists. */
bool may_delete(struct history *history);
void delete_this_snapshot(struct history *history, struct vdisk *disk, struct snapshot *snapshot);
void delete_snapshot(struct history *history);
/* After an error other than -EBUSY, the promise allows for either outcome. */
int try_revert(struct history *history, struct vdisk *disk, struct snapshot *snapshot, bool keep);
void revert_to_newest(struct history *history);
void revert_to_any(struct history *history);
/* Brings the promise in line with the deletions that have ended or been cancelled. */
void review_snapshots(struct history *history);

/* disk-steps.c */

/* One that is certain, or NULL. */
struct vdisk *random_vdisk(struct history *history);
/* Above @at_least, which has to lie within the model's windows. */
u64 random_size(struct history *history, u64 at_least, unsigned int sector_size);
/* Adds one that is not yet certain to the promise, unless there are enough. */
struct vdisk *promise_vdisk(struct history *history, const struct vd_disk_params *params,
			    const u32 *floor);
/* The disk durably has this content, and none of its earlier changes may show any more. */
void vdisk_holds(struct history *history, struct vdisk *disk, const u32 *floor);
/* Keeps the guests away from a disk, as suspending it would. */
void vdisk_hold(struct history *history, struct vdisk *disk);
void vdisk_release(struct history *history, struct vdisk *disk);
void create_disk(struct history *history);
void clone_disk(struct history *history);
void rename_disk(struct history *history);
void resize_disk(struct history *history);
void change_quota(struct history *history);
void delete_this_disk(struct history *history, struct vdisk *disk);
void delete_disk(struct history *history);
/* Brings the promise in line with what the commands that failed have left. */
void review_disks(struct history *history);

/* family.c */

/* Returns the node of a new snapshot. */
unsigned int family_add(struct history *history, unsigned int parent);
/* Compares the parents, origins and forks of a store that has no job. */
void expect_family(struct history *history);
/* Deletes a disk or a snapshot, which must free just what vd_map_usage() has said. */
void delete_and_measure(struct history *history);
/* The same, until no map has a block left. */
void delete_everything(struct history *history);

/* device-steps.c */

void kill_device(struct history *history);
void mend_devices(struct history *history);
void fail_some_io(struct history *history);
void replace_device(struct history *history);
void add_room(struct history *history);
/* Frees a disk that has been removed from the store, which has to go on without it. */
void wipe_removed(struct history *history);

/* move-steps.c */

static inline bool is_move(enum vd_job_kind kind)
{
	return kind >= VD_JOB_DEFRAG;
}

/* Small writes that leave a disk out of order, and mostly a defrag after them. */
void scatter_and_defrag(struct history *history);
void start_balance(struct history *history);
void tidy(struct history *history);
/* Stops the store if the change would be accepted, and returns whether it has been made. */
bool try_reshape(struct history *history, struct vd_reshape reshape,
		 bool (*stop)(struct history *history));
void remove_device(struct history *history);
void change_copies(struct history *history);
void shrink_disk(struct history *history);

#endif
