// SPDX-License-Identifier: GPL-2.0
/* Drawing the faults of an episode. */
#include "ordeal.h"

struct sim_disk *ordeal_victim(struct ordeal *ordeal)
{
	struct host *host = ordeal->history.host;

	for (unsigned int i = 0; i < host->nr_disks; i++)
		if (!strcmp(host->disks[i]->name, ordeal->victim))
			return host->disks[i];
	return NULL;
}

/*
 * What may be damaged silently: all of one device if the store can lose one, and otherwise
 * one copy of all that has two. A torn superblock must not be a lone device's second fault.
 */
static unsigned int draw_expendable(struct ordeal *ordeal, const struct sim_disk *disk,
				    unsigned int copy)
{
	unsigned int tags = 0;

	if (ordeal->spread)
		return disk == ordeal_victim(ordeal) ? ~0U : 0;
	for (enum vd_kind kind = VD_KIND_LOG; kind < VD_NR_KINDS; kind++)
		if (kind != VD_KIND_DATA || host_status(ordeal->history.host)->copies == 2)
			tags |= sim_tag(kind, copy);
	return tags;
}

static void rot_expendable(struct ordeal *ordeal, const struct located *list, size_t count)
{
	unsigned int percent = pick(0, 2, 30), stuck = pick(0, 0, 3);

	for (const struct located *at = list; at < list + count; at++) {
		struct sim_disk *disk = ordeal->history.host->disks[at->disk];

		if (!(disk->faults.expendable & sim_tag(at->kind, at->copy)) || !chance(percent))
			continue;
		sim_disk_damage(disk, at->block, random_below(SIM_NR_DAMAGES));
		if (stuck && at->what.ptr.addr[0] && chance(10) && stuck--)
			sim_disk_go_bad(disk, at->block, 1, true);
		tallies[TALLY_ROTTEN]++;
	}
}

static void doom(struct ordeal *ordeal, const struct located *list, size_t count)
{
	enum vd_kind kind = pick(VD_KIND_DATA, VD_KIND_MAP, VD_KIND_MAP, VD_KIND_SPACE);
	const struct located *chosen = NULL;
	unsigned int seen = 0;

	for (const struct located *at = list; at < list + count; at++)
		if (at->kind == kind && !at->copy && !random_below(++seen))
			chosen = at;
	if (!chosen)
		return;

	trace("dooming %s at level %u for sector %llu", vd_kind_name(kind), chosen->what.pos.level,
	      chosen->what.pos.first);
	for (const struct located *at = chosen; at <= chosen + chosen->has_twin; at++)
		sim_disk_damage(ordeal->history.host->disks[at->disk], at->block,
				random_below(SIM_NR_DAMAGES));
	if (kind != VD_KIND_SPACE)
		model_doom(&ordeal->history.model, chosen->what.pos.first * VD_BLOCK_SIZE,
			   chosen->what.chunks * VD_BLOCK_SIZE);
	ordeal->doomed = true;
	tallies[TALLY_DOOMED]++;
}

static void draw_read_faults(struct sim_disk *disk)
{
	disk->faults.misread_percent = pick(0, 3, 30);
	disk->read_error_percent = pick(0, 0, 3, 30);
	disk->faults.discard_ms = pick(0, 0, 500);
}

static void draw_write_faults(struct ordeal *ordeal, struct sim_disk *disk)
{
	if (ordeal->silent && !(ordeal->spread && disk == ordeal_victim(ordeal))) {
		/* This disk has the good copies, so every write must find a place on it. */
		disk->faults.wear_permille = pick(0, 10);
		if (disk->faults.wear_permille)
			disk->read_error_percent = 0;
		return;
	}
	disk->faults.wear_permille = pick(0, 10, 50);
	disk->write_error_percent = pick(0, 0, 0, 10, 60, 100);
	disk->faults.super_error_percent = pick(0, 0, 0, 30);
	disk->faults.full = chance(10);
	ordeal->write_faults |= !ordeal->silent;
}

/* The store is stopped, and whole. */
void ordeal_draw_faults(struct ordeal *ordeal)
{
	struct host *host = ordeal->history.host;
	unsigned int copy = random_below(2);
	bool writes = chance(70);
	struct located *list;
	size_t count = host_locate(host, &list);

	strcpy(ordeal->victim, host->disks[random_below(host->nr_disks)]->name);
	ordeal->silent = chance(40);
	ordeal->doomed = false;
	ordeal->write_faults = false;
	shim_settings.cipher_failure_percent = pick(0, 10);

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		struct sim_disk *disk = host->disks[i];
		struct sim_faults *faults = &disk->faults;

		draw_read_faults(disk);
		if (writes)
			draw_write_faults(ordeal, disk);
		if (ordeal->silent) {
			faults->expendable = draw_expendable(ordeal, disk, copy);
			faults->lose_percent = pick(0, 3, 30);
			faults->misdirect_percent = pick(0, 3, 30);
		}
		/* Chunks that went bad in an earlier episode are still there. */
		ordeal->write_faults |= disk->nr_bad && !ordeal->silent;
		if (ordeal->silent && disk->nr_bad && !(ordeal->spread && faults->expendable))
			disk->read_error_percent = 0;
		trace("%s: %u%% misreads, %u%% read errors, %u%% write errors, wear %u, full %d, tags %#x",
		      disk->name, faults->misread_percent, disk->read_error_percent,
		      disk->write_error_percent, faults->wear_permille, faults->full,
		      faults->expendable);
	}
	rot_expendable(ordeal, list, count);
	for (unsigned int left = chance(20) ? pick(1, 2) : 0; left; left--)
		doom(ordeal, list, count);
	free(list);
}
