// SPDX-License-Identifier: GPL-2.0
#include "history.h"

/* An empty catalog may keep two copies of an index page on each level, and of a table page. */
#define MAX_CATALOG_BYTES	(3 * 2 * VD_BLOCK_SIZE)

u64 tallies[NR_TALLIES];

void history_report(void)
{
	static const char *const names[NR_TALLIES] = {
		[TALLY_REQUESTS] = "requests",
		[TALLY_NO_SPACE] = "changes refused for lack of space",
		[TALLY_OVER_QUOTA] = "changes refused on a disk with a quota",
		[TALLY_ERRORS] = "requests that failed",
		[TALLY_REOPENINGS] = "reopenings",
		[TALLY_RESIZES] = "resizes",
		[TALLY_SNAPSHOTS] = "snapshots",
		[TALLY_MERGES] = "merges",
		[TALLY_REVERTS] = "reverts",
		[TALLY_REVERTS_TO_OLDER] = "of them to an older snapshot",
		[TALLY_SNAPSHOTS_TOGETHER] = "instants at which several disks were snapshotted",
		[TALLY_DISKS] = "disks created",
		[TALLY_CLONES] = "clones",
		[TALLY_RENAMES] = "renames",
		[TALLY_DISKS_DELETED] = "disks deleted",
		[TALLY_FORKS] = "forks seen",
		[TALLY_USAGES] = "deletions that freed what was announced",
		[TALLY_CANCELLED_MERGES] = "merges cancelled",
		[TALLY_STREAMS] = "streams",
		[TALLY_DEATHS] = "devices died",
		[TALLY_FLAKY] = "spells of I/O errors",
		[TALLY_RETURNS] = "devices returned",
		[TALLY_REPLACEMENTS] = "devices replaced",
		[TALLY_ADDITIONS] = "devices added or grown",
		[TALLY_DEFRAGS] = "defrags",
		[TALLY_TIDIED] = "blocks that stores moved by themselves",
		[TALLY_BALANCES] = "balances",
		[TALLY_REMOVALS] = "removals of a device begun",
		[TALLY_WIPED] = "removed devices wiped",
		[TALLY_COPIES] = "changes of the copies",
		[TALLY_SHRINKS] = "disks shrunk",
		[TALLY_ROTTEN] = "copies damaged in a running store",
		[TALLY_DOOMED] = "blocks destroyed in every copy",
		[TALLY_FAILURES] = "stores that failed, and were opened again",
		[TALLY_REPAIRS] = "repairs",
		[TALLY_LOSSES_ACCEPTED] = "resilvers that were told to accept a loss",
		[TALLY_CRASHES] = "crashes from which the history went on",
		[TALLY_CUTS] = "power cuts",
		[TALLY_CUTS_IN_RECOVERY] = "of them during recovery from another",
		[TALLY_CUTS_WITH_DAMAGE] = "also tried with one copy damaged",
		[TALLY_CUTS_WITH_LOSS] = "also tried with one device gone",
		[TALLY_CUTS_IN_SNAPSHOT] = "while a snapshot was taken",
		[TALLY_CUTS_IN_MERGE] = "in a step of a merge",
		[TALLY_CUTS_IN_MOVE] = "in a step that moves blocks",
		[TALLY_CUTS_IN_REVERT] = "in a revert",
		[TALLY_CUTS_IN_STREAM] = "in a step of a stream",
		[TALLY_CUTS_IN_DISK_CHANGE] = "while a disk was added, changed or deleted",
	};

	for (unsigned int i = 0; i < NR_TALLIES; i++)
		if (tallies[i])
			note("%9llu %s", tallies[i], names[i]);
}

void history_flushed(struct history *history)
{
	for_each_vdisk(disk, &history->promise) {
		model_copy_floor(&history->model, disk->view.floor, live(history, disk)->now);
		disk->view.after = model_last_change(&history->model);
	}
}

enum outcome outcome_of(struct history *history, int error)
{
	if (error == -ENOSPC && (history->features & WITH_FULL_STORE))
		return REFUSED;
	if (error && !history->lenient)
		fail("%s: %s: %s", history->doing, strerror(-error), history->host->error.text);
	return error ? UNKNOWN : DONE;
}

void history_watch(struct history *history)
{
	struct host *host = history->host;

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		host->disks[i]->watch = maybe_cut;
		host->disks[i]->context = history;
	}
}

void history_start(struct history *history)
{
	struct host *host = history->host;

	history_watch(history);
	if (!host->store)
		host_open(host, history->dead ? HOST_DEGRADED : 0);
	host_start(host);
	vd_store_set_space_policy(host->store, pick(0, 1, 60), VD_DEFAULT_LOW_WATER);
}

void history_stop(struct history *history)
{
	expect_ok(vd_store_stop(history->host->store));
	history_flushed(history);
}

static bool may_lack_space(struct history *history, vd_map_t map)
{
	for_each_vdisk(disk, &history->promise)
		if (disk->map == map && live(history, disk)->limited)
			return true;
	return history->features & WITH_FULL_STORE;
}

static bool may_stop_move(struct history *history, int error)
{
	return history->dead || history->flaky || history->pass_spoiled ||
	       (error == -ENOSPC && history->features & WITH_FULL_STORE);
}

/* Returns whether there may be more to do. */
static bool job_step(struct history *history)
{
	struct host *host = history->host;
	struct vd_job_status job;
	int done;

	vd_job_status(host->store, &job);
	history->stepping = job.kind;
	done = vd_job_step(host->store);
	history->stepping = VD_JOB_NONE;
	if (history->lenient)
		return done > 0;
	if (done == -ENOSPC && job.kind == VD_JOB_STREAM && may_lack_space(history, job.disk))
		host_must(host, vd_job_cancel(host->store, &host->error));
	else if (done < 0 && host_job(host).move && may_stop_move(history, done) && is_move(job.kind))
		vd_job_cancel(host->store, &host->error);
	else if (done == -EIO && job.kind == VD_JOB_RESILVER && history->pass_spoiled)
		history->pass_spoiled = false;
	else if (done < 0 && (job.kind != VD_JOB_RESILVER || !(history->dead || history->flaky)))
		fail("a step of a %s: %s", vd_job_name(job.kind), strerror(-done));
	return done > 0;
}

void history_finish_jobs(struct history *history)
{
	struct vd_job_status job;
	unsigned int patience = 60;	/* minutes; it rests nine times as long as it has worked */

	do {
		job_step(history);
		vd_job_status(history->host->store, &job);
		/* A resilver that has failed must try again by itself. */
		if (job.paused && is_move(job.kind)) {
			expect(patience--);
			vd_job_pause(history->host->store, false, &history->host->error);
		} else if (job.paused) {
			expect(job.kind == VD_JOB_RESILVER && patience--);
			shim_sleep(60 * HZ);
		}
	} while (job.kind != VD_JOB_NONE);
	review_snapshots(history);
}

static void job_run(void *argument)
{
	struct history *history = argument;

	for (unsigned int left = pick(0, 1, 2, 8); left && job_step(history); left--)
		shim_yield();
	history->job_runs = false;
	wake_up(&history->quiet);
}

void under_load(struct history *history, void (*action)(struct history *history))
{
	history->nr_guests = pick(1, 2, 4, 12);
	for (unsigned int i = 0; i < history->nr_guests; i++)
		shim_spawn("guest", guest_run, history);
	history->job_runs = true;
	shim_spawn("job", job_run, history);

	if (action) {
		for (unsigned int turns = random_below(100); turns; turns--)
			shim_yield();
		action(history);
	}
	wait_event(history->quiet, !history->nr_guests && !history->job_runs);
	for_each_vdisk(disk, &history->promise)
		live(history, disk)->limited = disk->quota;
	if (!history->lenient)
		review_snapshots(history);
}

static void expect_present(struct history *history)
{
	struct promise present = promise_now(history, true);

	for_each_vdisk(disk, &present)
		disk->view.ceiling = 0;
	expect_promise(&history->model, &present, history->host, NULL);
	promise_free(&present);
}

static void checkpoint(struct history *history)
{
	expect_ok(vd_store_checkpoint(history->host->store));
}

static bool start_job(struct history *history, enum vd_job_kind kind, vd_map_t disk)
{
	struct host *host = history->host;
	enum vd_job_kind running = host_job(host).kind;

	return (running == VD_JOB_NONE || is_move(running)) &&
	       outcome_of(history, vd_job_start(host->store, kind, disk, &host->error)) == DONE;
}

static void start_scrub(struct history *history)
{
	start_job(history, VD_JOB_SCRUB, VD_NO_MAP);
}

static void start_stream(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);

	if (disk && host_disk(history->host, disk->map).needs_backing)
		tallies[TALLY_STREAMS] += start_job(history, VD_JOB_STREAM, disk->map);
}

static void cancel_job(struct history *history)
{
	struct host *host = history->host;
	enum vd_job_kind kind = host_job(host).kind;

	if (kind == VD_JOB_NONE || kind == VD_JOB_RESILVER)
		return;
	for_each_vdisk(disk, &history->promise)
		for_each_snapshot(snapshot, disk)
			snapshot->deleted = false;
	host_must(host, vd_job_cancel(host->store, &host->error));
	checkpoint(history);
	review_snapshots(history);
	tallies[TALLY_CANCELLED_MERGES] += kind == VD_JOB_MERGE;
}

static void end_jobs(struct history *history)
{
	history_finish_jobs(history);
	expect_family(history);
}

/* Without this, few snapshots would have the several children that make a fork. */
static void grow_family(struct history *history)
{
	take_snapshot(history);
	for (unsigned int left = random_between(2, 4); left; left--)
		(chance(70) ? clone_disk : take_snapshot)(history);
}

/* Several deletions that queue up, the first few steps of their merge, and perhaps no more. */
static void delete_several(struct history *history)
{
	for (unsigned int left = random_between(2, 4); left; left--)
		(chance(25) ? delete_disk : delete_snapshot)(history);
	for (unsigned int left = pick(0, 1, 3); left; left--)
		job_step(history);
	if (chance(50))
		cancel_job(history);
}

/* What check would find in the log and the pages that are durable, without disturbing them. */
static void audit_a_copy(struct history *history)
{
	struct host *copy;

	if (!history->promise.redundant)
		return;
	expect_ok(vd_flush(history->host->store));
	copy = host_copy(history->host);
	host_open(copy, HOST_READ_ONLY);
	expect_sound(copy, true);
	host_free(copy);
}

static void reopen(struct history *history)
{
	history_stop(history);
	if (chance(70)) {
		host_close(history->host);
		host_open(history->host, history->dead ? HOST_DEGRADED : 0);
	}
	expect_present(history);
	if (history->promise.redundant)
		host_expect_clean(history->host);
	history_start(history);
	tallies[TALLY_REOPENINGS]++;
}

static void crash(struct history *history)
{
	struct host *old = history->host;
	struct promise promise;

	if (!history->promise.redundant)
		return;
	history->host = host_after_cut(old);
	for (unsigned int i = 0; i < old->nr_disks; i++)
		old->disks[i]->watch = NULL;
	host_free(old);

	host_open(history->host, 0);
	promise = promise_now(history, false);
	expect_promise(&history->model, &promise, history->host, history->live);
	promise_free(&promise);
	history_start(history);
	history_flushed(history);
	review_snapshots(history);
	tallies[TALLY_CRASHES]++;
}

static void rot_and_heal(struct history *history)
{
	struct host *host = history->host;

	if (!history->promise.redundant)
		return;
	history_stop(history);
	history->promise.redundant = false;
	tallies[TALLY_ROTTEN] += rot(host, host, pick(5, 50, 100), false);
	if (chance(50))
		host_close(host);
	history_start(history);

	under_load(history, NULL);
	history_finish_jobs(history);
	expect(start_job(history, VD_JOB_SCRUB, VD_NO_MAP));
	under_load(history, NULL);
	history_finish_jobs(history);

	expect_eq(host_status(host)->unrecoverable, 0);
	history_stop(history);
	host_expect_clean(host);
	history->promise.redundant = true;
	history_start(history);
}

static const struct step {
	const char *name;
	void (*run)(struct history *history);
	unsigned int weight;
	unsigned int needs;
	bool loaded;
} steps[] = {
	{ "I/O", NULL, 20, 0, true },
	{ "a checkpoint", checkpoint, 6, 0, true },
	{ "a scrub", start_scrub, 1, 0, true },
	{ "a snapshot", take_snapshot, 12, WITH_SNAPSHOTS, true },
	{ "a deletion", delete_snapshot, 8, WITH_SNAPSHOTS, true },
	{ "a stream", start_stream, 4, WITH_BACKING, true },
	{ "a device's death", kill_device, 5, WITH_FAILURES, true },
	{ "a new disk", create_disk, 5, WITH_DISKS, true },
	{ "a clone", clone_disk, 20, WITH_DISKS, true },
	{ "another snapshot", take_snapshot, 12, WITH_DISKS, true },
	{ "a family", grow_family, 8, WITH_DISKS, true },
	{ "a revert of one disk", revert_to_any, 10, WITH_DISKS, true },
	{ "a rename", rename_disk, 3, WITH_DISKS, true },
	{ "a resize of one disk", resize_disk, 3, WITH_DISKS, true },
	{ "a quota", change_quota, 3, WITH_DISKS, true },
	{ "a disk's deletion", delete_disk, 4, WITH_DISKS, true },
	{ "a defrag", scatter_and_defrag, 14, WITH_MOVES, true },
	{ "a balance", start_balance, 4, WITH_MOVES, true },
	{ "an automatic defrag", tidy, 8, WITH_MOVES, true },
	{ "a shrinking", shrink_disk, 3, WITH_MOVES, true },
	{ "a removal", remove_device, 10, WITH_MOVES },
	{ "other copies", change_copies, 8, WITH_MOVES },
	{ "another device", add_room, 8, WITH_MOVES },
	{ "several deletions", delete_several, 6, WITH_DISKS },
	{ "a measured deletion", delete_and_measure, 3, WITH_DISKS },
	{ "a revert", revert_to_newest, 3, WITH_SNAPSHOTS },
	{ "a cancellation", cancel_job, 1 },
	{ "the end of all jobs", end_jobs, 3 },
	{ "a reopening", reopen, 4 },
	{ "a resize", resize_disk, 3 },
	{ "a crash", crash, 5, WITH_CRASHES },
	{ "rot", rot_and_heal, 2, WITH_ROT },
	{ "a device's return", mend_devices, 6, WITH_FAILURES },
	{ "I/O errors", fail_some_io, 3, WITH_FAILURES },
	{ "a replacement", replace_device, 1, WITH_FAILURES },
	{ "more room", add_room, 1, WITH_FAILURES },
};

static void take_step(struct history *history, unsigned int features)
{
	const struct step *step;

	do {
		step = &steps[random_below(ARRAY_SIZE(steps))];
	} while ((step->needs & ~features) || random_below(20) >= step->weight);

	trace("step: %s", step->name);
	history->doing = step->name;
	if (step->loaded)
		under_load(history, step->run);
	else
		step->run(history);
	if (features & WITH_MOVES)
		wipe_removed(history);
	if (features & (WITH_DISKS | WITH_MOVES))
		audit_a_copy(history);
	judge_cuts(history);
}

static struct shape random_shape(struct history *history)
{
	unsigned int features = history->features;
	unsigned int nr_devices = features & WITH_FAILURES ? pick(2, 2, 3) : pick(1, 1, 2, 3);
	const struct model *model = &history->model;
	struct shape shape = {
		.size = model->windows[model->nr_windows - 1] + WINDOW_SIZE,
		.copies = features & WITH_FAILURES ? pick(2, 2, 2, 1) : pick(1, 2),
		.checksum = pick(VD_CHECKSUM_XXHASH64, VD_CHECKSUM_XXHASH64, VD_CHECKSUM_CRC32C,
				 VD_CHECKSUM_SHA256),
		.backing = model->backings[0],
		.empty = (features & WITH_DISKS) && chance(20),
	};

	if (features & WITH_KEY)
		shape.cipher = pick(VD_CIPHER_AES_GCM, VD_CIPHER_CHACHA20_POLY1305);
	if (features & WITH_HOSTILITY) {
		nr_devices = pick(1, 1, 2, 2, 2, 3, 4);
		shape.copies = pick(1, 2, 2, 2);
	} else {
		shape.size = random_size(history, BACKING_WINDOWS * WINDOW_SIZE, UNIT);
	}
	for (unsigned int i = 0; i < nr_devices; i++)
		shape.devices[i] = features & WITH_FULL_STORE ? random_between(16, 20) * MIB :
								random_between(160, 300) * MIB;
	trace("%u devices, %u copies, %llu bytes, checksum %u, cipher %u", nr_devices,
	      shape.copies, shape.size, shape.checksum, shape.cipher);
	return shape;
}

static void promise_first_disk(struct history *history, const struct shape *shape)
{
	struct vd_disk_params params = { VD_MAIN_DISK, .size = shape->size, .sector_size = UNIT };
	u32 *floor = model_new_floor(&history->model, shape->backing != NULL);
	struct vdisk *disk = promise_vdisk(history, &params, floor);

	disk->map = VD_FIRST_DISK;
	disk->certain = true;
	free(floor);
}

static unsigned int nr_backings(unsigned int features)
{
	if (!(features & WITH_BACKING))
		return 0;
	return features & WITH_DISKS ? HOST_MAX_BACKINGS : 1;
}

void history_begin(struct history *history)
{
	unsigned int features = history->features;
	struct model *model = &history->model;
	struct shape shape;

	shim_settings.switch_percent = pick(0, 5, 30);
	shim_settings.failure_percent = pick(0, 0, 20, 100);
	vd_limits.cache_pages = pick(0, 4, 1000);
	shim_settings.starve_pools = chance(20);
	/* These disks are so small that a store would otherwise never buffer their writes. */
	vd_limits.direct_pages = pick(0, 0, 0, 4, VD_MAX_DIRTY);
	vd_limits.dirty_pages = pick(16, 40, VD_MAX_DIRTY);
	vd_limits.buffer_bytes = pick(128 * KIB, MIB, 64 * MIB);

	model_init(model, features & WITH_FULL_STORE ? 20 : random_between(4, 7),
		   pick(16 * MIB, GIB, 1024 * GIB, 1ULL << 50), nr_backings(features));
	shape = random_shape(history);
	history->host = host_create(&shape);
	memcpy(history->host->backings, model->backings, sizeof(model->backings));
	for (unsigned int i = 0; i < MAX_VDISKS; i++) {
		history->live[i].now = model_new_floor(model, 0);
		history->live[i].busy = allocate(model->nr_units);
	}
	history->promise.redundant = true;
	if (!shape.empty)
		promise_first_disk(history, &shape);
	init_waitqueue_head(&history->quiet);
	history->doing = "the first start";
	history_start(history);
	if (shape.empty)
		create_disk(history);
}

static void conclude(struct history *history)
{
	history->doing = "the end";
	mend_devices(history);
	end_jobs(history);
	wipe_removed(history);
	history_stop(history);
	judge_cuts(history);
	host_close(history->host);
	host_open(history->host, HOST_READ_ONLY);
	expect_present(history);
	host_expect_clean(history->host);
	host_close(history->host);
}

void history_empty_store(struct history *history)
{
	struct host *host = history->host;
	struct findings left;

	history->doing = "the deletion of everything";
	if ((host_identify(host->disks[0]).flags & VD_FLAG_ESTIMATED) && chance(50)) {
		host_must(host, host_try_repair(host, 0, &left));
		expect(!(host_identify(host->disks[0]).flags & VD_FLAG_ESTIMATED));
	}
	history_start(history);
	delete_everything(history);
	history_stop(history);
	judge_cuts(history);
	host_expect_clean(host);
	expect(host_status(host)->used <= MAX_CATALOG_BYTES);
}

void history_free(struct history *history)
{
	host_free(history->host);
	model_free(&history->model);
	while (history->nr_floors)
		free(history->floors[--history->nr_floors]);
	free(history->floors);
	free(history->cuts);
	free(history->parents);
	promise_free(&history->promise);
	for (unsigned int i = 0; i < MAX_VDISKS; i++) {
		free(history->live[i].busy);
		free(history->live[i].now);
	}
}

void history_run(u64 seed, unsigned int features, unsigned int nr_steps, unsigned int cut_permille)
{
	struct history history = { .features = features, .cut_permille = cut_permille };

	trying("--seed %llu --count 1", seed);
	seed_everything(seed);
	history_begin(&history);
	/* Some stores have snapshots and a job by the time they get a second disk. */
	if (features & WITH_DISKS)
		for (unsigned int left = pick(0, 4, 10); left; left--)
			take_step(&history, features & ~WITH_DISKS);
	while (nr_steps--)
		take_step(&history, features);
	conclude(&history);
	if (features & WITH_DISKS)
		history_empty_store(&history);
	else if (!(features & WITH_MOVES))
		expect(!host_identify(history.host->disks[0]).many_disks);
	history_free(&history);
}
