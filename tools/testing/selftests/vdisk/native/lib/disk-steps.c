// SPDX-License-Identifier: GPL-2.0
/* Steps of a history that create, clone, change and delete disks. */
#include "history.h"

struct vdisk *random_vdisk(struct history *history)
{
	struct vdisk *chosen = NULL;
	unsigned int seen = 0;

	for_each_vdisk(disk, &history->promise)
		if (disk->certain && !random_below(++seen))
			chosen = disk;
	return chosen;
}

void vdisk_hold(struct history *history, struct vdisk *disk)
{
	live(history, disk)->held = true;
	wait_event(history->quiet, !live(history, disk)->nr_requests);
}

void vdisk_release(struct history *history, struct vdisk *disk)
{
	live(history, disk)->held = false;
}

void vdisk_holds(struct history *history, struct vdisk *disk, const u32 *floor)
{
	u32 *copy = model_floor(&history->model, floor);

	free(disk->view.floor);
	disk->view = (struct view){ copy, .writer = ++history->nr_writers };
	model_copy_floor(&history->model, live(history, disk)->now, copy);
}

static void forget(struct vdisk *disk)
{
	free(disk->view.floor);
	*disk = (struct vdisk){};
}

struct vdisk *promise_vdisk(struct history *history, const struct vd_disk_params *params,
			    const u32 *floor)
{
	struct vdisk *disk = history->promise.disks;

	while (disk->view.floor)
		if (++disk == history->promise.disks + MAX_VDISKS)
			return NULL;
	*disk = (struct vdisk){
		.map = VD_NO_MAP,
		.min_size = params->size,
		.max_size = params->size,
		.sector_size = params->sector_size,
		.quota = params->quota,
		.new_quota = params->quota,
	};
	strcpy(disk->name, params->name);
	live(history, disk)->limited = params->quota;
	vdisk_holds(history, disk, floor);
	return disk;
}

/* On hostile devices a stream must end, which it need not do under a quota. */
static u64 random_quota(struct history *history)
{
	return history->features & WITH_HOSTILITY ? 0 : pick(0, 0, 0, MIB, MIB, GIB);
}

u64 random_size(struct history *history, u64 at_least, unsigned int sector_size)
{
	const struct model *model = &history->model;
	u32 last = random_between(model_units_within(model, at_least), model->nr_units - 1);

	return round_up(model_offset(model, chance(50) ? last : model->nr_units - 1) + UNIT,
			(u64)sector_size);
}

static bool add(struct history *history, struct vd_disk_params params, const u32 *floor,
		unsigned int parent)
{
	struct host *host = history->host;
	char name[NAME_SIZE];
	enum outcome outcome;
	struct vdisk *disk;
	vd_map_t map;

	snprintf(name, sizeof(name), "d%u", history->nr_names++);
	params.name = name;
	params.quota = random_quota(history);
	disk = promise_vdisk(history, &params, floor);
	if (!disk)
		return false;
	disk->parent = parent;

	trace("adding %s, of %llu bytes", name, params.size);
	outcome = outcome_of(history, vd_disk_create(host->store, &params, &map, &host->error));
	if (outcome == REFUSED)
		forget(disk);
	if (outcome != DONE)
		return false;
	disk->map = map;
	if (params.backing)
		host_must(host, vd_store_set_backing(host->store, map, params.backing,
						     &host->error));
	disk->certain = true;
	return true;
}

void create_disk(struct history *history)
{
	const struct model *model = &history->model;
	unsigned int origin = random_below(model->nr_backings + 1);
	u32 *floor = model_new_floor(model, origin);
	struct vd_disk_params params = {
		.origin = VD_NO_MAP,
		.sector_size = pick(512, 4096),
		.backing = origin ? &model->backings[origin - 1]->device : NULL,
	};

	params.size = random_size(history, BACKING_WINDOWS * WINDOW_SIZE, params.sector_size);
	tallies[TALLY_DISKS] += add(history, params, floor, NO_NODE);
	free(floor);
}

void clone_disk(struct history *history)
{
	struct vdisk *disk;
	struct snapshot *snapshot = random_snapshot(history, &disk);
	struct host *host = history->host;
	struct vd_snapshot_info info;

	if (!snapshot || !snapshot->certain || snapshot->view.ceiling)
		return;
	trace("cloning %s@%s", disk->name, snapshot->name);
	host_must(host, vd_snapshot_find(host->store, disk->map, snapshot->name, &info,
					 &host->error));
	tallies[TALLY_CLONES] += add(history, (struct vd_disk_params){
		.origin = info.map,
		.size = snapshot->size,
		.sector_size = disk->sector_size,
	}, snapshot->view.floor, snapshot->node);
}

void rename_disk(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);
	struct host *host = history->host;
	enum outcome outcome;

	if (!disk || *disk->new_name)
		return;
	vdisk_hold(history, disk);
	snprintf(disk->new_name, sizeof(disk->new_name), "d%u", history->nr_names++);
	trace("renaming %s to %s", disk->name, disk->new_name);
	outcome = outcome_of(history, vd_disk_rename(host->store, disk->map, disk->new_name,
						     &host->error));
	if (outcome == DONE)
		strcpy(disk->name, disk->new_name);
	if (outcome != UNKNOWN)
		*disk->new_name = '\0';
	vdisk_release(history, disk);
	tallies[TALLY_RENAMES] += outcome == DONE;
}

void resize_disk(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);
	const struct model *model = &history->model;
	struct host *host = history->host;

	if (!disk || model_units_within(model, disk->min_size) == model->nr_units)
		return;
	vdisk_hold(history, disk);
	disk->max_size = random_size(history, disk->min_size, disk->sector_size);
	trace("resizing %s to %llu", disk->name, disk->max_size);
	if (outcome_of(history, vd_disk_resize(host->store, disk->map, disk->max_size,
					       &host->error)) == DONE)
		disk->min_size = disk->max_size;
	disk->max_size = disk->min_size;
	vdisk_release(history, disk);
	tallies[TALLY_RESIZES]++;
}

void change_quota(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);
	struct host *host = history->host;

	if (!disk)
		return;
	disk->new_quota = random_quota(history);
	live(history, disk)->limited |= disk->new_quota != 0;
	trace("giving %s a quota of %llu", disk->name, disk->new_quota);
	if (outcome_of(history, vd_disk_set_quota(host->store, disk->map, disk->new_quota,
						  &host->error)) == DONE)
		disk->quota = disk->new_quota;
	disk->new_quota = disk->quota;
}

void delete_this_disk(struct history *history, struct vdisk *disk)
{
	struct host *host = history->host;
	int error;

	trace("deleting %s", disk->name);
	disk->certain = false;
	vdisk_hold(history, disk);
	error = vd_disk_delete(host->store, disk->map, &host->error);
	vdisk_release(history, disk);
	if (!history->lenient)
		host_must(host, error);
	disk->certain = error == -EBUSY;
	if (!error)
		forget(disk);
	tallies[TALLY_DISKS_DELETED] += !error;
}

void delete_disk(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);

	if (disk && (history->lenient || may_delete(history)))
		delete_this_disk(history, disk);
}

void review_disks(struct history *history)
{
	for_each_vdisk(disk, &history->promise) {
		struct vd_disk_info info;

		if (!find_vdisk(history->host, disk, &info)) {
			expect(!disk->certain);
			forget(disk);
			continue;
		}
		strcpy(disk->name, info.name);
		*disk->new_name = '\0';
		disk->map = info.map;
		disk->certain = true;
	}
}
