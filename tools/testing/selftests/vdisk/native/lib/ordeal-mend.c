// SPDX-License-Identifier: GPL-2.0
/*
 * Mending a store by doing what its status and its errors say, as an administrator would.
 * The branches here are those of status-advice.c in vdiskctl, and of recovery.rst.
 */
#include "ordeal.h"

#define MAX_REMEDIES	60

/* What has been tried in this mending, so that the next remedy comes after it. */
struct tried {
	bool returned[VD_MAX_DEVICES];
	unsigned int resumes;
	bool scrubbed;
};

void ordeal_abandon(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;

	host_close(history->host);
	for_each_vdisk(disk, &history->promise)
		model_copy_floor(&history->model, live(history, disk)->now, disk->view.floor);
}

bool ordeal_try_stop(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;

	if (!history->host->store)
		return false;
	if (vd_store_stop(history->host->store))
		return false;
	for_each_vdisk(disk, &history->promise)
		model_copy_floor(&history->model, disk->view.floor, live(history, disk)->now);
	return true;
}

static void close_store(struct ordeal *ordeal)
{
	ordeal_try_stop(ordeal);
	ordeal_abandon(ordeal);
}

/* No mirror can know that the half which is absent went on alone. Its administrator has to. */
static bool newest_is_away(const struct host *host)
{
	u64 newest[2] = {};

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		struct vd_identity id = host_identify(host->disks[i]);

		if (id.nr_members)
			newest[host->disks[i]->dead] = max(newest[host->disks[i]->dead], id.sequence);
	}
	return newest[true] > newest[false];
}

int ordeal_try_start(struct ordeal *ordeal)
{
	struct history *history = &ordeal->history;
	struct host *host = history->host;
	int error = host->store ? 0 : host_try_open(host, 0);

	if ((error == -ENODEV || error == -ENODATA || error == -EIO || error == -EKEYREJECTED) &&
	    !newest_is_away(host))
		error = host_try_open(host, HOST_DEGRADED);
	history_watch(history);
	error = error ?: vd_store_start(host->store, &host->error);
	if (error) {
		trace("no start: %s", host->error.text);
		ordeal_abandon(ordeal);
		return error;
	}
	vd_store_set_space_policy(host->store, pick(0, 1, 5), VD_DEFAULT_LOW_WATER);
	return 0;
}

/* Gives a running store other disks, as a reload of its table does. */
static bool reload(struct ordeal *ordeal, struct sim_disk *leaving, struct sim_disk *joining)
{
	struct host *host = ordeal->history.host;
	bool done = ordeal_try_stop(ordeal);

	if (done) {
		if (leaving)
			host_remove_disk(host, leaving);
		if (joining)
			host->disks[host->nr_disks++] = joining;
		done = !host_try_set_devices(host, true);
		if (!done && joining)
			host_remove_disk(host, joining);
		if (!done && leaving)
			host->disks[host->nr_disks++] = leaving;
	}
	sim_disk_free(done ? leaving : joining);
	ordeal_try_start(ordeal);
	return done;
}

static bool is_replacing(const struct vd_status *status)
{
	for (unsigned int i = 0; i < status->nr_devices; i++)
		if (status->devices[i].replacement)
			return true;
	return false;
}

bool ordeal_try_replace(struct ordeal *ordeal, unsigned int member)
{
	struct host *host = ordeal->history.host;
	struct vd_status status = *host_status(host);
	bool out = status.devices[member].state >= VD_DEVICE_FAILED;

	if (is_replacing(&status) || host->nr_disks == HOST_MAX_DISKS || !status.devices[member].size)
		return false;
	trace("replacing device %u", member);
	tallies[TALLY_REPLACEMENTS]++;
	return reload(ordeal, out ? host_member(host, member) : NULL,
		      host_label(host, member, status.devices[member].size));
}

bool ordeal_revive_all(struct host *host)
{
	bool any = false;

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		if (!host->disks[i]->dead)
			continue;
		trace("%s returns", host->disks[i]->name);
		sim_disk_revive(host->disks[i]);
		tallies[TALLY_RETURNS]++;
		any = true;
	}
	return any;
}

static void repair(struct ordeal *ordeal, unsigned int flags)
{
	struct host *host = ordeal->history.host;
	struct findings left;

	trace("repairing");
	close_store(ordeal);
	/* A repair is for a store whose devices are all given, if they can be. */
	ordeal_revive_all(host);
	host_must(host, host_try_repair(host, HOST_DEGRADED | flags, &left));
	tallies[TALLY_REPAIRS]++;
}

static void open_as_told(struct ordeal *ordeal)
{
	struct host *host = ordeal->history.host;

	if (!ordeal_try_start(ordeal))
		return;
	/* Without a fault in its writes, a mirror has to open on its other devices. */
	if ((!ordeal->spread || ordeal->write_faults || ordeal->doomed || newest_is_away(host)) &&
	    ordeal_revive_all(host))
		return;
	if (!ordeal->doomed || !strstr(host->error.text, "check --repair"))
		fail("dead end: the store does not open: %s", host->error.text);
	repair(ordeal, HOST_ACCEPT_LOSS);
}

static bool drop_unused(struct ordeal *ordeal)
{
	struct host *host = ordeal->history.host;

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		if (!host_uses(host, host->disks[i])) {
			reload(ordeal, host->disks[i], NULL);
			return true;
		}
	}
	return false;
}

static bool mend_device(struct ordeal *ordeal, const struct vd_status *status, struct tried *tried)
{
	struct host *host = ordeal->history.host;
	struct sim_disk *victim = ordeal_victim(ordeal);

	for (unsigned int i = 0; i < status->nr_devices; i++) {
		if (status->devices[i].state < VD_DEVICE_FAILED ||
		    (tried->returned[i] && is_replacing(status)))
			continue;
		/* A replacement needs a bay, and devices that were replaced may still fill them. */
		if (tried->returned[i] && host->nr_disks == HOST_MAX_DISKS &&
		    drop_unused(ordeal))
			return true;
		if (tried->returned[i] || (victim && victim->dead && chance(40))) {
			ordeal_try_replace(ordeal, i);
		} else if (ordeal_try_stop(ordeal)) {
			ordeal_revive_all(host);
			host_try_set_devices(host, true);
			ordeal_try_start(ordeal);
		} else {
			ordeal_abandon(ordeal);
			return true;
		}
		tried->returned[i] = true;
		return true;
	}
	return drop_unused(ordeal);
}

static void discard_range(struct ordeal *ordeal, struct vdisk *disk, u64 offset, u64 length)
{
	struct history *history = &ordeal->history;
	u32 first = model_units_within(&history->model, offset);
	u32 end = model_units_within(&history->model, offset + length);
	u32 number = model_change(&history->model, disk->view.writer, first, end - first, true);

	for (u32 unit = first; unit < end; unit++)
		if (!history->model.doomed[unit])
			fail("lost data: byte %llu is listed as lost",
			     model_offset(&history->model, unit));
	/* A scrub may have to condemn more pages first. */
	if (vd_discard(history->host->store, disk->map, length, offset))
		return;
	while (first < end)
		live(history, disk)->now[first++] = number;
}

static void delete_damaged_snapshot(struct ordeal *ordeal, struct vdisk *disk, vd_map_t map)
{
	struct host *host = ordeal->history.host;
	struct vd_snapshot_info info;

	if (vd_snapshot_get(host->store, map, &info) || info.deleting)
		return;
	for_each_snapshot(snapshot, disk)
		if (!strcmp(snapshot->name, info.name))
			delete_this_snapshot(&ordeal->history, disk, snapshot);
}

static void give_up(struct ordeal *ordeal, const struct vd_lost_range *range)
{
	struct vd_disk_info info;

	trace("giving up %llu+%llu of map %llu", range->offset, range->length,
	      vd_map_number(range->map));
	for_each_vdisk(disk, &ordeal->history.promise) {
		if (!find_vdisk(ordeal->history.host, disk, &info) || info.map != range->disk)
			continue;
		disk->map = info.map;
		if (range->map == range->disk)
			discard_range(ordeal, disk, range->offset, range->length);
		else
			delete_damaged_snapshot(ordeal, disk, range->map);
	}
}

/* Scrubs, and then writes the lost ranges again or deletes their snapshots. */
static void mend_damage(struct ordeal *ordeal, struct tried *tried)
{
	struct host *host = ordeal->history.host;
	struct vd_lost_range ranges[VD_MAX_LOST];
	unsigned int count = 0;

	tried->scrubbed = !tried->scrubbed;
	if (tried->scrubbed) {
		trace("scrubbing");
		host_start_job(host, VD_JOB_SCRUB);
		return;
	}
	while (!vd_store_lost_range(host->store, count, &ranges[count]) && ++count < VD_MAX_LOST)
		;
	if (count && !ordeal->doomed)
		fail("lost data: a scrub lists byte %llu as lost", ranges[0].offset);
	while (count--)
		give_up(ordeal, &ranges[count]);
}

/* A device that the resilver cannot write has to make way for another. */
static bool mend_stuck(struct ordeal *ordeal, const struct vd_status *status)
{
	for (unsigned int i = 0; i < status->nr_devices; i++) {
		const struct vd_device_status *device = &status->devices[i];

		if (device->replacement_stuck)
			return reload(ordeal, container_of(device->replacement, struct sim_disk, device),
				      NULL);
		if (device->stuck && ordeal_try_replace(ordeal, i))
			return true;
	}
	return !ordeal->history.host->store;
}

static void mend_job(struct ordeal *ordeal, const struct vd_status *status,
		     const struct vd_job_status *job, struct tried *tried)
{
	struct host *host = ordeal->history.host;

	trace("the %s has paused with %d", vd_job_name(job->kind), job->error);
	if (tried->resumes++ % 3 < 2) {
		vd_job_pause(host->store, false, &host->error);
	} else if (job->kind == VD_JOB_RESILVER && mend_stuck(ordeal, status)) {
		return;
	} else if (job->error == -EUCLEAN && status->flags & VD_FLAG_LEAKED && !ordeal->doomed) {
		repair(ordeal, 0);
	} else if (is_move(job->kind) && (ordeal->doomed || ordeal->scarred || ordeal->write_faults)) {
		vd_job_cancel(host->store, &host->error);
	} else if (!(ordeal->doomed || (ordeal->scarred && job->kind == VD_JOB_RESILVER)) ||
		   job->kind == VD_JOB_MERGE || job->kind == VD_JOB_SCRUB) {
		fail("dead end: the %s stays paused: %s", vd_job_name(job->kind),
		     strerror(-job->error));
	} else if (job->kind == VD_JOB_STREAM) {
		vd_job_cancel(host->store, &host->error);
	} else {
		vd_job_accept_loss(host->store, &host->error);
		tallies[TALLY_LOSSES_ACCEPTED]++;
	}
}

/* Returns false if the status has no advice. */
static bool apply_remedy(struct ordeal *ordeal, struct tried *tried)
{
	struct host *host = ordeal->history.host;
	struct vd_job_status job;
	struct vd_status status;

	if (!host->store) {
		open_as_told(ordeal);
		return true;
	}
	/* A stalled checkpoint is tried again each second. */
	shim_sleep(2 * HZ);
	host_try_finish_jobs(host);
	vd_store_status(host->store, &status);
	vd_job_status(host->store, &job);
	trace("health %s, job %s", vd_health_name(status.health), vd_job_name(job.kind));

	if (status.salvaged & VD_SALVAGED_SPACE) {
		bool may_lose = ordeal->doomed || ordeal->write_faults;

		/* A checkpoint that misreads a page every time cannot tell that from damage. */
		if (!may_lose && status.health != VD_HEALTH_FAILED)
			fail("lost data: the space index needs a repair");
		repair(ordeal, may_lose ? HOST_ACCEPT_LOSS : 0);
	} else if (status.health == VD_HEALTH_FAILED) {
		ordeal_abandon(ordeal);
		tallies[TALLY_FAILURES]++;
	} else if (mend_device(ordeal, &status, tried)) {
		tried->scrubbed = false;
	} else if (job.paused) {
		mend_job(ordeal, &status, &job, tried);
	} else if (job.kind) {
		return true;
	} else if (status.health == VD_HEALTH_DAMAGED) {
		mend_damage(ordeal, tried);
	} else if (status.flags & VD_FLAG_LEAKED) {
		repair(ordeal, 0);
	} else {
		expect_eq(status.health, VD_HEALTH_OK);
		return false;
	}
	return true;
}

void ordeal_mend(struct ordeal *ordeal)
{
	struct tried tried = {};

	for (unsigned int left = MAX_REMEDIES; apply_remedy(ordeal, &tried); left--)
		if (!left)
			fail("dead end: the advice does not lead to a healthy store");
}
