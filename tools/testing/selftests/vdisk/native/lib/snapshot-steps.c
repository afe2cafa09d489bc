// SPDX-License-Identifier: GPL-2.0
/* Steps of a history that take, delete and revert to snapshots. */
#include "history.h"

static bool find(struct history *history, const struct vdisk *disk, const char *name,
		 struct vd_snapshot_info *info)
{
	info->generation = vd_gen(0);
	while (!vd_snapshot_next(history->host->store, disk->map, info->generation, info))
		if (!strcmp(info->name, name))
			return true;
	return false;
}

static void review_disk(struct history *history, struct vdisk *disk)
{
	struct vd_snapshot_info info;

	for (unsigned int i = disk->nr_snapshots; i--;) {
		struct snapshot *snapshot = &disk->snapshots[i];

		if (find(history, disk, snapshot->name, &info)) {
			expect(info.deleting || !snapshot->deleted);
			snapshot->certain = !info.deleting;
			continue;
		}
		expect(!snapshot->certain);
		/* A deletion that has ended need not be durable yet. */
		expect_ok(vd_store_checkpoint(history->host->store));
		memmove(snapshot, snapshot + 1, (--disk->nr_snapshots - i) * sizeof(*snapshot));
		tallies[TALLY_MERGES]++;
	}
}

void review_snapshots(struct history *history)
{
	for_each_vdisk(disk, &history->promise)
		review_disk(history, disk);
}

void learn_snapshot(struct history *history, struct vdisk *disk, struct snapshot *snapshot)
{
	struct host *host = history->host;
	struct vd_snapshot_info info;

	host_must(host, vd_snapshot_find(host->store, disk->map, snapshot->name, &info,
					 &host->error));
	if (!model_allows_disk(&history->model, &snapshot->view, host->store, info.map, info.size,
			       snapshot->view.floor))
		fail("%s, in the new snapshot %s", model_complaint, snapshot->name);
	snapshot->view.ceiling = 0;
}

static struct snapshot *newest_snapshot(struct vdisk *disk)
{
	return disk->nr_snapshots ? &disk->snapshots[disk->nr_snapshots - 1] : NULL;
}

/* Each has caught all that was complete when the newest change in any of them began. */
static void expect_one_instant(struct history *history, struct vdisk **disks, unsigned int count)
{
	const struct model *model = &history->model;
	struct host *host = history->host;
	u32 newest = 0;

	for (unsigned int i = 0; i < count; i++)
		for (u32 unit = 0; unit < model->nr_units; unit++)
			newest = max(newest, newest_snapshot(disks[i])->view.floor[unit]);
	for (unsigned int i = 0; i < count; i++) {
		const struct snapshot *snapshot = newest_snapshot(disks[i]);
		struct view view = snapshot->view;
		struct vd_snapshot_info info;

		view.floor = model_floor(model, view.floor);
		view.ceiling = model_last_change(model);
		model_raise_floor(model, &view, newest);
		expect(find(history, disks[i], snapshot->name, &info));
		if (!model_allows_disk(model, &view, host->store, info.map, info.size, NULL))
			fail("%s, in %s@%s, although change %u was caught", model_complaint,
			     disks[i]->name, snapshot->name, newest);
		free(view.floor);
	}
	tallies[TALLY_SNAPSHOTS_TOGETHER]++;
}

/*
 * Which of the changes in flight a snapshot catches is learnt by reading it, and the cuts
 * share its floor. On hostile devices it cannot be read, so it may have any of them.
 */
static void promise_snapshot(struct history *history, struct vdisk *disk, const char *name)
{
	struct snapshot *snapshot = &disk->snapshots[disk->nr_snapshots++];

	*snapshot = (struct snapshot){ .size = disk->min_size, .together = true };
	snapshot->view = disk->view;
	snapshot->view.floor = model_floor(&history->model, live(history, disk)->now);
	snapshot->view.ceiling = history->lenient ? U32_MAX : 0;
	*append(history->floors, history->nr_floors) = snapshot->view.floor;
	strcpy(snapshot->name, name);
}

static void settle_snapshot(struct history *history, struct vdisk *disk, enum outcome outcome)
{
	struct snapshot *snapshot = newest_snapshot(disk);

	if (outcome == REFUSED) {
		disk->nr_snapshots--;
		return;
	}
	snapshot->together = false;
	snapshot->certain = outcome == DONE;
	snapshot->view.ceiling = model_last_change(&history->model);
	snapshot->node = disk->parent = family_add(history, disk->parent);
	tallies[TALLY_SNAPSHOTS] += snapshot->certain;
}

void take_snapshot(struct history *history)
{
	struct vdisk *first = random_vdisk(history), *disks[MAX_VDISKS];
	unsigned int count = 0, others = pick(0, 0, 60);
	struct host *host = history->host;
	vd_map_t maps[MAX_VDISKS];
	enum outcome outcome;
	char name[NAME_SIZE];

	snprintf(name, sizeof(name), "s%u", history->nr_names++);
	for_each_vdisk(disk, &history->promise) {
		if (!disk->certain || disk->nr_snapshots == MAX_SNAPSHOTS ||
		    (disk != first && !chance(others)))
			continue;
		trace("taking %s@%s", disk->name, name);
		promise_snapshot(history, disk, name);
		maps[count] = disk->map;
		disks[count++] = disk;
	}
	if (!count)
		return;

	history->snapshotting = true;
	outcome = outcome_of(history, vd_snapshot_create(host->store, maps, count, name, 1,
							 &host->error));
	history->snapshotting = false;
	for (unsigned int i = 0; i < count; i++)
		settle_snapshot(history, disks[i], outcome);
	if (outcome != DONE || history->lenient)
		return;
	for (unsigned int i = 0; i < count; i++)
		learn_snapshot(history, disks[i], newest_snapshot(disks[i]));
	if (count > 1)
		expect_one_instant(history, disks, count);
}

bool may_delete(struct history *history)
{
	enum vd_job_kind kind = host_job(history->host).kind;

	return kind == VD_JOB_NONE || kind == VD_JOB_MERGE || is_move(kind);
}

void delete_this_snapshot(struct history *history, struct vdisk *disk, struct snapshot *snapshot)
{
	struct host *host = history->host;
	int error;

	trace("deleting %s@%s", disk->name, snapshot->name);
	snapshot->certain = false;
	error = vd_snapshot_delete(host->store, disk->map, snapshot->name, &host->error);
	if (!history->lenient)
		host_must(host, error);
	snapshot->deleted |= !error;
}

static void delete_all_after(struct history *history, struct vdisk *disk, struct snapshot *kept)
{
	struct snapshot *end = disk->snapshots + disk->nr_snapshots;
	struct host *host = history->host;

	trace("deleting all after %s@%s", disk->name, kept->name);
	for (struct snapshot *later = kept + 1; later < end; later++) {
		later->together = later->certain;
		later->certain = false;
	}
	host_must(host, vd_snapshot_delete_after(host->store, disk->map, kept->name, &host->error));
	for (struct snapshot *later = kept + 1; later < end; later++) {
		later->together = false;
		later->deleted = true;
	}
}

struct snapshot *random_snapshot(struct history *history, struct vdisk **owner)
{
	struct snapshot *chosen = NULL;
	unsigned int seen = 0;

	*owner = NULL;
	for_each_vdisk(disk, &history->promise) {
		for_each_snapshot(snapshot, disk) {
			if (disk->certain && !random_below(++seen)) {
				chosen = snapshot;
				*owner = disk;
			}
		}
	}
	return chosen;
}

void delete_snapshot(struct history *history)
{
	struct vdisk *disk;
	struct snapshot *snapshot = random_snapshot(history, &disk);

	if (!snapshot || !may_delete(history) || !snapshot->certain)
		return;
	if (chance(80))
		delete_this_snapshot(history, disk, snapshot);
	else
		delete_all_after(history, disk, snapshot);
}

int try_revert(struct history *history, struct vdisk *disk, struct snapshot *snapshot, bool keep)
{
	struct host *host = history->host;
	int error;

	trace("reverting to %s@%s%s", disk->name, snapshot->name, keep ? ", with keep" : "");
	disk->reverted = snapshot->view.floor;
	disk->max_size = max(disk->max_size, snapshot->size);
	error = vd_snapshot_revert(host->store, disk->map, snapshot->name, keep, &host->error);
	if (!error || error == -EBUSY)
		disk->reverted = NULL;
	if (error)
		return error;
	vdisk_holds(history, disk, snapshot->view.floor);
	disk->parent = snapshot->node;
	disk->min_size = disk->max_size;
	tallies[TALLY_REVERTS]++;
	tallies[TALLY_REVERTS_TO_OLDER] += snapshot != newest_snapshot(disk);
	return 0;
}

void revert_to_newest(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);

	history_finish_jobs(history);
	if (disk && disk->nr_snapshots)
		host_must(history->host, try_revert(history, disk, newest_snapshot(disk), false));
}

/* The other disks stay busy, and a merge may be under way. */
void revert_to_any(struct history *history)
{
	struct vdisk *disk;
	struct snapshot *snapshot = random_snapshot(history, &disk);
	bool keep;

	if (!snapshot || !snapshot->certain)
		return;
	keep = snapshot != newest_snapshot(disk) || !host_status(history->host)->many_disks ||
	       chance(50);
	vdisk_hold(history, disk);
	if (may_delete(history))
		host_must(history->host, try_revert(history, disk, snapshot, keep));
	vdisk_release(history, disk);
}
