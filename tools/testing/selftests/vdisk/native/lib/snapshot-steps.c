// SPDX-License-Identifier: GPL-2.0
/* Steps of a history that take, delete and revert to snapshots. */
#include "history.h"

static bool find(struct history *history, const char *name, struct vd_snapshot_info *info)
{
	info->generation = vd_gen(0);
	while (!vd_snapshot_next(history->host->store, VD_FIRST_DISK, info->generation, info))
		if (!strcmp(info->name, name))
			return true;
	return false;
}

void review_snapshots(struct history *history)
{
	struct promise *promise = &history->promise;
	unsigned int kept = 0;

	/* A deletion that has ended need not be durable yet. */
	for (unsigned int i = 0; i < promise->nr_snapshots; i++) {
		struct vd_snapshot_info info;

		if (!promise->snapshots[i].certain &&
		    !find(history, promise->snapshots[i].name, &info)) {
			expect_ok(vd_store_checkpoint(history->host->store));
			break;
		}
	}
	for (unsigned int i = 0; i < promise->nr_snapshots; i++) {
		struct snapshot *snapshot = &promise->snapshots[i];
		struct vd_snapshot_info info;

		if (!find(history, snapshot->name, &info)) {
			expect(!snapshot->certain);
			tallies[TALLY_MERGES]++;
			continue;
		}
		snapshot->certain = !info.deleting;
		promise->snapshots[kept++] = *snapshot;
	}
	promise->nr_snapshots = kept;
}

void learn_snapshot(struct history *history, struct snapshot *snapshot)
{
	struct view view = { snapshot->floor, snapshot->after, snapshot->ceiling };
	struct host *host = history->host;
	struct vd_snapshot_info info;
	struct vd_map *map = host_open_snapshot(host, snapshot->name, &info);

	if (!map)
		fail("lost data: %s", host->error.text);
	if (!model_allows_disk(&history->model, &view, host->store, info.map, info.size,
			       snapshot->floor))
		fail("%s, in the new snapshot %s", model_complaint, snapshot->name);
	vd_map_close(host->store, map);
	snapshot->ceiling = 0;
}

struct snapshot *promise_snapshot(struct history *history)
{
	struct promise *promise = &history->promise;
	struct snapshot *snapshot;

	if (promise->nr_snapshots == MAX_SNAPSHOTS)
		return NULL;
	snapshot = &promise->snapshots[promise->nr_snapshots++];
	*snapshot = (struct snapshot){
		.size = history->size,
		.floor = model_floor(&history->model, history->now),
		.after = promise->disk.after,
	};
	*append(history->floors, history->nr_floors) = snapshot->floor;
	snprintf(snapshot->name, sizeof(snapshot->name), "s%u", history->nr_names++);
	return snapshot;
}

void take_snapshot(struct history *history)
{
	struct snapshot *snapshot = promise_snapshot(history);
	struct host *host = history->host;
	int error;

	if (!snapshot)
		return;
	history->snapshotting = true;
	error = host_snapshot(host, snapshot->name);
	history->snapshotting = false;
	if (error == -ENOSPC && (history->features & WITH_FULL_STORE)) {
		history->promise.nr_snapshots--;
		return;
	}
	host_must(host, error);
	snapshot->certain = true;
	snapshot->ceiling = model_last_change(&history->model);
	learn_snapshot(history, snapshot);
	tallies[TALLY_SNAPSHOTS]++;
}

static bool other_job_runs(struct history *history)
{
	struct vd_job_status job;

	vd_job_status(history->host->store, &job);
	return job.kind != VD_JOB_NONE && job.kind != VD_JOB_MERGE;
}

void delete_snapshot(struct history *history)
{
	struct promise *promise = &history->promise;
	struct host *host = history->host;
	struct snapshot *snapshot;

	if (!promise->nr_snapshots || other_job_runs(history))
		return;
	snapshot = &promise->snapshots[random_below(promise->nr_snapshots)];
	if (!snapshot->certain)
		return;

	if (chance(80)) {
		trace("deleting %s", snapshot->name);
		snapshot->certain = false;
		host_must(host, host_delete_snapshot(host, snapshot->name));
		return;
	}
	trace("deleting all after %s", snapshot->name);
	for (struct snapshot *later = snapshot + 1;
	     later < promise->snapshots + promise->nr_snapshots; later++)
		later->certain = false;
	host_must(host, vd_snapshot_delete_after(host->store, VD_FIRST_DISK, snapshot->name,
						 &host->error));
}

void revert_to_snapshot(struct history *history)
{
	struct promise *promise = &history->promise;
	size_t floor_size = history->model.nr_units * sizeof(*history->now);
	struct host *host = history->host;
	struct snapshot *newest;

	history_finish_jobs(history);
	if (!promise->nr_snapshots)
		return;
	newest = &promise->snapshots[promise->nr_snapshots - 1];

	promise->reverted = newest->floor;
	promise->min_size = newest->size;
	host_must(host, host_revert(host, newest->name));
	promise->reverted = NULL;

	history->size = host_disk(host, VD_FIRST_DISK).size;
	expect(history->size >= promise->min_size && history->size <= promise->max_size);
	promise->min_size = promise->max_size = history->size;
	memcpy(history->now, newest->floor, floor_size);
	history_flushed(history);
	tallies[TALLY_REVERTS]++;
}
