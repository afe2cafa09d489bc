// SPDX-License-Identifier: GPL-2.0
/* The episodes of an ordeal, and what is demanded of the store after each. */
#include "ordeal.h"

#define NR_EPISODES	2
#define MAX_STEPS	10
#define CUT_PERMILLE	30

static struct ordeal *ordeal_of(struct history *history)
{
	return container_of(history, struct ordeal, history);
}

static void try_checkpoint(struct history *history)
{
	vd_store_checkpoint(history->host->store);
}

static void try_delete(struct history *history)
{
	struct vdisk *disk;
	struct snapshot *snapshot = random_snapshot(history, &disk);

	if (snapshot)
		delete_this_snapshot(history, disk, snapshot);
}

static void try_job(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);
	struct host *host = history->host;

	if (disk && host_disk(host, disk->map).needs_backing && chance(70))
		tallies[TALLY_STREAMS] += !vd_job_start(host->store, VD_JOB_STREAM, disk->map,
							&host->error);
	else
		host_start_job(host, VD_JOB_SCRUB);
}

static void run_jobs(struct history *history)
{
	struct host *host = history->host;

	for (unsigned int resumes = pick(0, 3); host_try_finish_jobs(host) && resumes; resumes--)
		vd_job_pause(host->store, false, &host->error);
}

static void leave(struct history *history)
{
	struct ordeal *ordeal = ordeal_of(history);
	struct sim_disk *victim = ordeal_victim(ordeal);

	if (!victim || victim->dead || (!ordeal->spread && chance(70)))
		return;
	trace("%s leaves", victim->name);
	victim->dead = true;
	tallies[TALLY_DEATHS]++;
}

static void reopen(struct history *history)
{
	struct ordeal *ordeal = ordeal_of(history);
	struct sim_disk *victim = ordeal_victim(ordeal);
	bool stopped = ordeal_try_stop(ordeal);
	bool returns = victim && victim->dead && chance(70);

	if (chance(50) || (returns && !stopped))
		ordeal_abandon(ordeal);
	if (returns) {
		trace("%s returns", victim->name);
		sim_disk_revive(victim);
		tallies[TALLY_RETURNS]++;
		if (history->host->store)
			host_try_set_devices(history->host, true);
	}
	ordeal_try_start(ordeal);
	tallies[TALLY_REOPENINGS]++;
}

static void replace(struct history *history)
{
	const struct vd_status *status = host_status(history->host);
	unsigned int member = random_below(status->nr_devices);
	struct sim_disk *disk;

	/* One that is merely out may have the last copy of something, for all that is known. */
	if (status->devices[member].state >= VD_DEVICE_FAILED && ordeal_of(history)->write_faults)
		return;
	if (!ordeal_try_replace(ordeal_of(history), member))
		return;
	disk = history->host->disks[history->host->nr_disks - 1];
	disk->faults.misread_percent = pick(0, 30);
	disk->faults.wear_permille = pick(0, 20);
	ordeal_of(history)->write_faults |= disk->faults.wear_permille;
}

static bool stop_for_reshape(struct history *history)
{
	bool stopped = ordeal_try_stop(ordeal_of(history));

	if (!stopped)
		ordeal_abandon(ordeal_of(history));
	return stopped;
}

/* Silent damage counts on the copies staying as they are. */
static void reshape(struct history *history)
{
	struct ordeal *ordeal = ordeal_of(history);
	struct vd_reshape reshape = { VD_JOB_COPIES, .copies = pick(1, 2, 2) };

	if (ordeal->silent)
		return;
	if (chance(60))
		reshape = (struct vd_reshape){
			VD_JOB_REMOVE, random_below(host_status(history->host)->nr_devices)
		};
	if (try_reshape(history, reshape, stop_for_reshape))
		ordeal->spread = false;
	ordeal_try_start(ordeal);
}

/* A revert that fails may have been made, so the episode ends there. */
static void revert(struct history *history)
{
	bool keep = history->features & WITH_DISKS;
	struct vdisk *disk;
	struct snapshot *snapshot = random_snapshot(history, &disk);

	if (snapshot && !keep)
		snapshot = &disk->snapshots[disk->nr_snapshots - 1];
	if (snapshot && snapshot->certain && !snapshot->view.ceiling &&
	    try_revert(history, disk, snapshot, keep) && disk->reverted)
		ordeal_abandon(ordeal_of(history));
}

/* With the faults off and every disk back, all that has a good copy must be readable. */
static void judge(struct ordeal *ordeal, const struct host *from, const struct promise *promise,
		  const struct live *found)
{
	struct host *host = host_copy(from);
	unsigned int flags = HOST_READ_ONLY | (ordeal->silent ? HOST_DEGRADED : 0);

	host_stop_faults(host);
	for (unsigned int i = 0; i < host->nr_disks; i++)
		host->disks[i]->prompt = true;
	host_open(host, flags);
	expect_promise(&ordeal->history.model, promise, host, found);
	host_free(host);
}

/* Judges one of the power cuts that the last step has seen, and may go on from it. */
static void settle_cuts(struct ordeal *ordeal, bool adopt)
{
	struct history *history = &ordeal->history;
	struct cut cut;
	size_t chosen;

	history->cut_permille = 0;
	if (!history->nr_cuts)
		return;
	chosen = random_below(history->nr_cuts);
	swap(history->cuts[0], history->cuts[chosen]);
	cut = history->cuts[0];
	while (--history->nr_cuts) {
		host_free(history->cuts[history->nr_cuts].host);
		promise_free(&history->cuts[history->nr_cuts].promise);
	}

	trace("judging a cut during %s", cut.during);
	judge(ordeal, cut.host, &cut.promise, NULL);
	tallies[TALLY_CUTS]++;
	if (adopt && !promise_reverts(&cut.promise) && !promise_reverts(&history->promise)) {
		trace("going on from that cut");
		swap(history->host, cut.host);
		swap(history->promise, cut.promise);
		for_each_vdisk(disk, &history->promise)
			for_each_snapshot(snapshot, disk)
				snapshot->together = false;
		ordeal_abandon(ordeal);
		tallies[TALLY_CRASHES]++;
	}
	host_free(cut.host);
	promise_free(&cut.promise);
	if (!history->host->store && !promise_reverts(&history->promise))
		ordeal_try_start(ordeal);
}

static const struct step {
	const char *name;
	void (*run)(struct history *history);
	unsigned int weight;
	bool loaded;
	unsigned int needs;
} steps[] = {
	{ "I/O", NULL, 6, true },
	{ "a checkpoint", try_checkpoint, 4, true },
	{ "a snapshot", take_snapshot, 8, true },
	{ "a deletion", try_delete, 5, true },
	{ "a scrub or a stream", try_job, 6, true },
	{ "jobs", run_jobs, 10, true },
	{ "a device's leaving", leave, 3, true },
	{ "a new disk", create_disk, 3, true, WITH_DISKS },
	{ "a clone", clone_disk, 8, true, WITH_DISKS },
	{ "a rename", rename_disk, 2, true, WITH_DISKS },
	{ "a disk's deletion", delete_disk, 5, true, WITH_DISKS },
	{ "a defrag", scatter_and_defrag, 8, true, WITH_MOVES },
	{ "a balance", start_balance, 2, true, WITH_MOVES },
	{ "an automatic defrag", tidy, 4, true, WITH_MOVES },
	{ "a removal or other copies", reshape, 10, false, WITH_MOVES },
	{ "a reopening", reopen, 5 },
	{ "a replacement", replace, 4 },
	{ "a revert", revert, 4 },
};

static void take_step(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;
	const struct step *step;

	do {
		step = &steps[random_below(ARRAY_SIZE(steps))];
	} while ((step->needs & ~history->features) || random_below(10) >= step->weight);

	trace("step: %s", step->name);
	history->doing = step->name;
	history->cut_permille = chance(35) ? CUT_PERMILLE : 0;
	if (step->loaded)
		under_load(history, step->run);
	else
		step->run(history);
	settle_cuts(ordeal, chance(60));
}

/* A revert that failed is settled by what the devices hold, so the next open needs them all. */
static void settle_revert(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;
	struct promise promise;

	if (!promise_reverts(&history->promise))
		return;
	ordeal_revive_all(history->host);
	promise = promise_now(history, false);
	judge(ordeal, history->host, &promise, history->live);
	promise_free(&promise);
	for_each_vdisk(disk, &history->promise)
		disk->reverted = NULL;
	history_flushed(history);
}

/* Reads everything, which settles what the requests and commands that failed have left. */
static void learn(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;
	struct promise present = promise_now(history, true);

	model_undoom(&history->model);
	host_must(history->host, host_attach_backings(history->host));
	expect_promise(&history->model, &present, history->host, history->live);
	promise_free(&present);
	review_disks(history);
	review_snapshots(history);
	for_each_vdisk(disk, &history->promise) {
		for_each_snapshot(snapshot, disk) {
			snapshot->view.ceiling = min(snapshot->view.ceiling,
						     model_last_change(&history->model));
			learn_snapshot(history, disk, snapshot);
		}
	}
}

static bool any_dead(const struct host *host)
{
	for (unsigned int i = 0; i < host->nr_disks; i++)
		if (host->disks[i]->dead)
			return true;
	return false;
}

static void recover(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;
	struct host *host = history->host;

	trace("the faults stop");
	history->doing = "the recovery";
	host_stop_faults(host);
	shim_settings.cipher_failure_percent = 0;
	settle_revert(ordeal);

	/* A write in the background may have failed, and the store may not have heard yet. */
	shim_sleep(HZ / 10);
	/* A store that calls itself healthy has to serve every request. */
	if (host->store && host_status(host)->health == VD_HEALTH_OK && !ordeal->doomed &&
	    !any_dead(host)) {
		history->strict_guests = true;
		shim_sleep(2 * HZ);
		under_load(history, NULL);
		history->strict_guests = false;
	}
	if (host->store)
		vd_store_checkpoint(host->store);
	ordeal_mend(ordeal);

	/* Only a scrub finds silent damage. Of any other, a healthy store has none left. */
	if (ordeal->silent || ordeal->doomed) {
		host_start_job(host, VD_JOB_SCRUB);
		ordeal_mend(ordeal);
	}
	learn(ordeal);
	history_stop(history);
	host_expect_clean(host);
}

static void run_episode(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;

	trace("an episode begins");
	ordeal->spread = host_status(history->host)->flags & VD_FLAG_SPREAD;
	ordeal_draw_faults(ordeal);
	/* What is in the cache would hide the damage. */
	if (ordeal->doomed || chance(50))
		host_close(history->host);
	ordeal_try_start(ordeal);
	for (unsigned int left = random_between(2, MAX_STEPS); left && history->host->store; left--)
		take_step(ordeal);
	recover(ordeal);
}

/* Gives the faults a tree to strike at. */
static void grow_tree(struct history *history)
{
	for (unsigned int left = pick(0, 3, 8); left; left--) {
		under_load(history, chance(20) ? create_disk : clone_disk);
		under_load(history, chance(70) ? take_snapshot : delete_snapshot);
	}
	history_finish_jobs(history);
}

/* A fork may keep a lost page that no map reads. Its merge leaks, which takes a repair. */
static void empty_store(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;

	history->lenient = false;
	if (ordeal->scarred) {
		history_start(history);
		for_each_vdisk(disk, &history->promise)
			delete_this_disk(history, disk);
		ordeal_mend(ordeal);
		history_stop(history);
	}
	history_empty_store(history);
}

void ordeal_run(u64 seed, unsigned int features)
{
	struct ordeal ordeal = {};
	struct history *history = &ordeal.history;

	trying("--seed %llu --count 1", seed);
	seed_everything(seed);
	history->features = features | WITH_HOSTILITY | WITH_SNAPSHOTS |
			    (chance(40) ? WITH_BACKING : 0) | (chance(15) ? WITH_KEY : 0) |
			    (chance(60) ? WITH_MOVES : 0);
	history_begin(history);
	under_load(history, take_snapshot);
	if (features & WITH_DISKS)
		grow_tree(history);
	under_load(history, NULL);
	history_stop(history);

	history->lenient = true;
	for (unsigned int episode = 0; episode < NR_EPISODES; episode++) {
		run_episode(&ordeal);
		ordeal.scarred |= ordeal.doomed && (features & WITH_DISKS);
	}
	if (features & WITH_DISKS)
		empty_store(&ordeal);
	history_free(history);
}
