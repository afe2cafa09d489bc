// SPDX-License-Identifier: GPL-2.0
#include "history.h"

u64 tallies[NR_TALLIES];

void history_report(void)
{
	static const char *const names[NR_TALLIES] = {
		[TALLY_REQUESTS] = "requests",
		[TALLY_NO_SPACE] = "changes refused for lack of space",
		[TALLY_ERRORS] = "requests that failed",
		[TALLY_REOPENINGS] = "reopenings",
		[TALLY_RESIZES] = "resizes",
		[TALLY_SNAPSHOTS] = "snapshots",
		[TALLY_MERGES] = "merges",
		[TALLY_REVERTS] = "reverts",
		[TALLY_STREAMS] = "streams",
		[TALLY_DEATHS] = "devices died",
		[TALLY_FLAKY] = "spells of I/O errors",
		[TALLY_RETURNS] = "devices returned",
		[TALLY_REPLACEMENTS] = "devices replaced",
		[TALLY_ADDITIONS] = "devices added or grown",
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
		[TALLY_CUTS_IN_REVERT] = "in a revert",
		[TALLY_CUTS_IN_STREAM] = "in a step of a stream",
	};

	for (unsigned int i = 0; i < NR_TALLIES; i++)
		if (tallies[i])
			note("%9llu %s", tallies[i], names[i]);
}

void history_flushed(struct history *history)
{
	memcpy(history->promise.disk.floor, history->now,
	       history->model.nr_units * sizeof(*history->now));
	history->promise.disk.after = model_last_change(&history->model);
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
	if (done == -ENOSPC && job.kind == VD_JOB_STREAM && (history->features & WITH_FULL_STORE))
		host_must(host, vd_job_cancel(host->store, &host->error));
	else if (done == -EIO && job.kind == VD_JOB_RESILVER && history->pass_spoiled)
		history->pass_spoiled = false;
	else if (done < 0 && (job.kind != VD_JOB_RESILVER || !(history->dead || history->flaky)))
		fail("a step of a %s: %s", vd_job_name(job.kind), strerror(-done));
	return done > 0;
}

void history_finish_jobs(struct history *history)
{
	struct vd_job_status job;
	unsigned int patience = 5;

	do {
		job_step(history);
		vd_job_status(history->host->store, &job);
		/* A resilver that has failed must try again by itself. */
		if (job.paused) {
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
	if (!history->lenient)
		review_snapshots(history);
}

static void expect_present(struct history *history)
{
	struct promise present = history->promise;

	present.disk = (struct view){ history->now };
	expect_promise(&history->model, &present, history->host, NULL);
}

static void checkpoint(struct history *history)
{
	expect_ok(vd_store_checkpoint(history->host->store));
}

static bool start_job(struct history *history, enum vd_job_kind kind)
{
	struct host *host = history->host;
	struct vd_job_status job;
	int error;

	vd_job_status(host->store, &job);
	if (job.kind != VD_JOB_NONE)
		return false;
	error = host_start_job(host, kind);
	if (error != -ENOSPC || !(history->features & WITH_FULL_STORE))
		host_must(host, error);
	return !error;
}

static void start_scrub(struct history *history)
{
	start_job(history, VD_JOB_SCRUB);
}

static void start_stream(struct history *history)
{
	if (host_disk(history->host, VD_FIRST_DISK).needs_backing)
		tallies[TALLY_STREAMS] += start_job(history, VD_JOB_STREAM);
}

static void cancel_job(struct history *history)
{
	struct host *host = history->host;
	struct vd_job_status job;

	vd_job_status(host->store, &job);
	if (job.kind != VD_JOB_NONE && job.kind != VD_JOB_RESILVER) {
		host_must(host, vd_job_cancel(host->store, &host->error));
		checkpoint(history);
		review_snapshots(history);
	}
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

static u64 full_size(const struct model *model)
{
	return model->windows[model->nr_windows - 1] + WINDOW_SIZE;
}

static void resize(struct history *history)
{
	const struct model *model = &history->model;
	u32 units = model_units_within(model, history->size);
	struct host *host = history->host;
	u64 size = full_size(model);
	int error;

	if (units == model->nr_units)
		return;
	if (chance(50))
		size = model_offset(model, random_between(units, model->nr_units - 1)) + UNIT;
	history->promise.max_size = size;
	error = vd_disk_resize(host->store, VD_FIRST_DISK, size, &host->error);
	if (error == -ENOSPC && (history->features & WITH_FULL_STORE))
		size = history->size;
	else
		host_must(host, error);
	history->size = history->promise.min_size = history->promise.max_size = size;
	tallies[TALLY_RESIZES]++;
}

static void crash(struct history *history)
{
	struct host *old = history->host;
	struct promise *promise = &history->promise;

	if (!promise->redundant)
		return;
	history->host = host_after_cut(old);
	for (unsigned int i = 0; i < old->nr_disks; i++)
		old->disks[i]->watch = NULL;
	host_free(old);

	host_open(history->host, 0);
	promise->disk.ceiling = model_last_change(&history->model);
	expect_promise(&history->model, promise, history->host, history->now);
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
	expect(start_job(history, VD_JOB_SCRUB));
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
	{ "a revert", revert_to_snapshot, 3, WITH_SNAPSHOTS },
	{ "a cancellation", cancel_job, 1 },
	{ "the end of all jobs", history_finish_jobs, 3 },
	{ "a reopening", reopen, 4 },
	{ "a resize", resize, 3 },
	{ "a crash", crash, 5, WITH_CRASHES },
	{ "rot", rot_and_heal, 2, WITH_ROT },
	{ "a device's return", mend_devices, 6, WITH_FAILURES },
	{ "I/O errors", fail_some_io, 3, WITH_FAILURES },
	{ "a replacement", replace_device, 1, WITH_FAILURES },
	{ "more room", add_room, 1, WITH_FAILURES },
};

static void take_step(struct history *history)
{
	const struct step *step;

	do {
		step = &steps[random_below(ARRAY_SIZE(steps))];
	} while ((step->needs & ~history->features) || random_below(20) >= step->weight);

	trace("step: %s", step->name);
	history->doing = step->name;
	if (step->loaded)
		under_load(history, step->run);
	else
		step->run(history);
	judge_cuts(history);
}

static struct shape random_shape(struct history *history)
{
	unsigned int features = history->features;
	unsigned int nr_devices = features & WITH_FAILURES ? pick(2, 2, 3) : pick(1, 1, 2, 3);
	const struct model *model = &history->model;
	struct shape shape = {
		.size = full_size(model),
		.copies = features & WITH_FAILURES ? pick(2, 2, 2, 1) : pick(1, 2),
		.checksum = pick(VD_CHECKSUM_XXHASH64, VD_CHECKSUM_XXHASH64, VD_CHECKSUM_CRC32C,
				 VD_CHECKSUM_SHA256),
		.backing = model->backing,
	};

	if (features & WITH_KEY)
		shape.cipher = pick(VD_CIPHER_AES_GCM, VD_CIPHER_CHACHA20_POLY1305);
	if (features & WITH_HOSTILITY) {
		nr_devices = pick(1, 1, 2, 2, 2, 3, 4);
		shape.copies = pick(1, 2, 2, 2);
	} else if (chance(50)) {
		shape.size = model_offset(model, random_between(3 * WINDOW_UNITS,
								model->nr_units - 1)) + UNIT;
	}
	for (unsigned int i = 0; i < nr_devices; i++)
		shape.devices[i] = features & WITH_FULL_STORE ? random_between(16, 20) * MIB :
								random_between(160, 300) * MIB;
	trace("%u devices, %u copies, %llu bytes, checksum %u, cipher %u", nr_devices,
	      shape.copies, shape.size, shape.checksum, shape.cipher);
	return shape;
}

void history_begin(struct history *history)
{
	unsigned int features = history->features;
	struct model *model = &history->model;
	struct shape shape;

	shim_settings.switch_percent = pick(0, 5, 30);
	shim_settings.failure_percent = pick(0, 0, 20, 100);
	shim_settings.cache_blocks = pick(0, 4, 1000);
	shim_settings.starve_pools = chance(20);

	model_init(model, features & WITH_FULL_STORE ? 20 : random_between(4, 7),
		   pick(16 * MIB, GIB, 1024 * GIB, 1ULL << 50), features & WITH_BACKING);
	shape = random_shape(history);
	history->host = host_create(&shape);
	history->now = model_floor(model, NULL);
	history->busy = allocate(model->nr_units);
	history->size = shape.size;
	history->promise = (struct promise){
		.disk.floor = model_floor(model, NULL),
		.min_size = shape.size,
		.max_size = shape.size,
		.redundant = true,
	};
	init_waitqueue_head(&history->quiet);
	history->doing = "the first start";
	history_start(history);
}

static void conclude(struct history *history)
{
	history->doing = "the end";
	mend_devices(history);
	history_finish_jobs(history);
	history_stop(history);
	judge_cuts(history);
	host_close(history->host);
	host_open(history->host, HOST_READ_ONLY);
	expect_present(history);
	host_expect_clean(history->host);
	history_free(history);
}

void history_free(struct history *history)
{
	host_free(history->host);
	model_free(&history->model);
	while (history->nr_floors)
		free(history->floors[--history->nr_floors]);
	free(history->floors);
	free(history->cuts);
	free(history->promise.disk.floor);
	free(history->busy);
	free(history->now);
}

void history_run(u64 seed, unsigned int features, unsigned int nr_steps, unsigned int cut_permille)
{
	struct history history = { .features = features, .cut_permille = cut_permille };

	trying("--seed %llu --count 1", seed);
	seed_everything(seed);
	history_begin(&history);
	while (nr_steps--)
		take_step(&history);
	conclude(&history);
}
