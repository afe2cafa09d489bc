// SPDX-License-Identifier: GPL-2.0
/* Steps of a history that move blocks, and that shrink disks. */
#include "history.h"

/* A history that is not about a full store needs devices of this size. */
#define ROOMY	(100 * MIB)

static bool start_move(struct history *history, enum vd_job_kind kind, vd_map_t disk)
{
	struct host *host = history->host;
	int error = vd_job_start(host->store, kind, disk, &host->error);

	/* The other job may have ended by now, so the status cannot tell. */
	return error != -EBUSY && error != -ENODEV && outcome_of(history, error) == DONE;
}

void scatter_and_defrag(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);

	if (!disk)
		return;
	guest_scatter(history, disk, pick(0, 20, 100));
	if (chance(70))
		tallies[TALLY_DEFRAGS] += start_move(history, VD_JOB_DEFRAG, disk->map);
}

void start_balance(struct history *history)
{
	tallies[TALLY_BALANCES] += start_move(history, VD_JOB_BALANCE, VD_NO_MAP);
}

/* These guests write too little to earn a defrag, so the store is given an allowance. */
void tidy(struct history *history)
{
	struct vd_store *store = history->host->store;
	u64 before = host_job(history->host).tidied;

	vd_store_checkpoint(store);
	host_allow_tidying(history->host);
	for (unsigned int left = pick(1, 3, 20); left && vd_store_tidy(store) > 0; left--)
		;
	tallies[TALLY_TIDIED] += (host_job(history->host).tidied - before) / VD_BLOCK_SIZE;
}

/* Whether the guests will have room on the devices other than @leaving. */
static bool leaves_room(struct history *history, unsigned int leaving)
{
	const struct vd_status *status = host_status(history->host);
	unsigned int staying = 0, roomy = 0;

	for (unsigned int i = 0; i < status->nr_devices; i++) {
		staying += i != leaving && status->devices[i].size;
		roomy += i != leaving && status->devices[i].size >= ROOMY;
	}
	return history->features & WITH_FULL_STORE || roomy >= min(staying, 2U);
}

bool try_reshape(struct history *history, struct vd_reshape reshape,
		 bool (*stop)(struct history *history))
{
	struct host *host = history->host;
	int error;

	reshape.dry_run = true;
	if (!leaves_room(history, reshape.kind == VD_JOB_REMOVE ? reshape.member : VD_MAX_DEVICES) ||
	    vd_store_reshape(host->store, &reshape, &host->error) || !stop(history))
		return false;
	reshape.dry_run = false;
	error = vd_store_reshape(host->store, &reshape, &host->error);
	trace("%s %u: %d", vd_job_name(reshape.kind), reshape.member + reshape.copies, error);
	if (error != -ENODEV)
		outcome_of(history, error);
	tallies[reshape.kind == VD_JOB_REMOVE ? TALLY_REMOVALS : TALLY_COPIES] += !error;
	return !error;
}

static bool stop(struct history *history)
{
	history_stop(history);
	return true;
}

static void reshape(struct history *history, struct vd_reshape reshape)
{
	try_reshape(history, reshape, stop);
	history_start(history);
	while (chance(50))
		under_load(history, NULL);
}

void remove_device(struct history *history)
{
	unsigned int member = random_below(host_status(history->host)->nr_devices);

	if (history->dead)
		member = host_identify(history->dead).member;
	if (history->dead || history->promise.redundant)
		reshape(history, (struct vd_reshape){ VD_JOB_REMOVE, member });
}

void change_copies(struct history *history)
{
	if (history->promise.redundant)
		reshape(history, (struct vd_reshape){ VD_JOB_COPIES, .copies = pick(1, 2, 2) });
}

void shrink_disk(struct history *history)
{
	struct vdisk *disk = random_vdisk(history);
	struct model *model = &history->model;
	struct host *host = history->host;
	u32 first, number;
	u64 size;

	if (!disk || history->features & WITH_FULL_STORE || disk->quota ||
	    host_job(host).kind == VD_JOB_STREAM || host_job(host).kind == VD_JOB_RESILVER)
		return;
	first = random_below(model_units_within(model, disk->min_size));
	size = round_up(model_offset(model, first) + UNIT, (u64)disk->sector_size);
	first = model_units_within(model, size);
	if (first == model->nr_units)
		return;
	trace("shrinking %s to %llu", disk->name, size);

	vdisk_hold(history, disk);
	number = model_change(model, disk->view.writer, first, model->nr_units - first, true);
	host_must(host, vd_disk_clear_end(host->store, disk->map, size, true, &host->error));
	disk->min_size = size;
	host_must(host, vd_disk_shrink(host->store, disk->map, size, &host->error));
	disk->max_size = size;
	model->changes[number].ended = model_last_change(model);
	for (; first < model->nr_units; first++)
		live(history, disk)->now[first] = disk->view.floor[first] = number;
	vdisk_release(history, disk);
	tallies[TALLY_SHRINKS]++;
}
