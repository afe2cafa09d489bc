// SPDX-License-Identifier: GPL-2.0
/* Holding a store to its promise, after a power cut above all. */
#include <linux/xxhash.h>

#include "history.h"

#define MAX_CUT_DEPTH 2

struct promise promise_now(struct history *history, bool completed)
{
	struct promise copy = history->promise;

	for_each_vdisk(disk, &copy) {
		const u32 *now = history->live[disk - copy.disks].now;

		disk->view.floor = model_floor(&history->model, completed ? now : disk->view.floor);
		disk->view.ceiling = model_last_change(&history->model);
	}
	return copy;
}

void promise_free(struct promise *promise)
{
	for_each_vdisk(disk, promise)
		free(disk->view.floor);
}

bool promise_reverts(const struct promise *promise)
{
	for_each_vdisk(disk, promise)
		if (disk->reverted)
			return true;
	return false;
}

bool find_vdisk(struct host *host, const struct vdisk *disk, struct vd_disk_info *info)
{
	return !vd_disk_find(host->store, disk->name, info, &host->error) ||
	       (*disk->new_name && !vd_disk_find(host->store, disk->new_name, info, &host->error));
}

static bool is_promised(const struct vdisk *disk, const char *name)
{
	for_each_snapshot(snapshot, disk)
		if (!strcmp(snapshot->name, name))
			return true;
	return false;
}

/* @together counts the snapshots of the command in flight that are absent, and present. */
static void expect_snapshots(const struct model *model, const struct vdisk *disk, vd_map_t map,
			     struct host *host, unsigned int together[2])
{
	struct vd_snapshot_info info = {};

	while (!vd_snapshot_next(host->store, map, info.generation, &info))
		if (!is_promised(disk, info.name))
			fail("wrong data: snapshot %s@%s is back", disk->name, info.name);

	for_each_snapshot(snapshot, disk) {
		bool there = host_has_snapshot(host, map, snapshot->name, &info);
		struct view view = snapshot->view;

		together[there] += snapshot->together;
		if (!there && snapshot->certain)
			fail("lost data: %s", host->error.text);
		if (!there)
			continue;
		if (snapshot->deleted)
			fail("wrong data: snapshot %s@%s is not deleted", disk->name, info.name);
		expect_eq(info.size, snapshot->size);
		view.ceiling = min(view.ceiling, model_last_change(model));
		if (!model_allows_disk(model, &view, host->store, info.map, info.size, NULL))
			fail("%s, in snapshot %s@%s", model_complaint, disk->name, snapshot->name);
	}
}

static void expect_disk(const struct model *model, const struct vdisk *disk,
			const struct vd_disk_info *info, struct host *host, u32 *found)
{
	struct view reverted = { disk->reverted };

	if (info->size < disk->min_size || info->size > disk->max_size)
		fail("wrong data: %s has %llu bytes, not %llu", disk->name, info->size,
		     disk->min_size);
	expect(disk->map == VD_NO_MAP || disk->map == info->map);
	expect(info->quota == disk->quota || info->quota == disk->new_quota);
	expect_eq(info->sector_size, disk->sector_size);
	if (!(reverted.floor &&
	      model_allows_disk(model, &reverted, host->store, info->map, info->size, found)) &&
	    !model_allows_disk(model, &disk->view, host->store, info->map, info->size, found))
		fail("%s, on %s", model_complaint, disk->name);
}

void expect_promise(const struct model *model, const struct promise *promise, struct host *host,
		    const struct live *found)
{
	unsigned int together[2] = {}, nr_disks = 0;
	struct vd_disk_info info;

	for_each_vdisk(disk, promise) {
		if (!find_vdisk(host, disk, &info)) {
			if (disk->certain)
				fail("lost data: %s", host->error.text);
			continue;
		}
		expect_disk(model, disk, &info, host,
			    found ? found[disk - promise->disks].now : NULL);
		expect_snapshots(model, disk, info.map, host, together);
		nr_disks++;
	}
	if (together[false] && together[true])
		fail("wrong data: a command on several snapshots is done in part");
	for (info.map = VD_NO_MAP; !vd_disk_next(host->store, info.map, &info);)
		if (!nr_disks--)
			fail("wrong data: a disk is back");
}

static bool changes_a_disk(const struct promise *promise)
{
	for_each_vdisk(disk, promise)
		if (!disk->certain || *disk->new_name || disk->quota != disk->new_quota)
			return true;
	return false;
}

void maybe_cut(void *argument, struct sim_disk *disk, const struct vd_io *io)
{
	struct history *history = argument;
	/* Most I/O is data, but most that can go wrong is in the rest. */
	unsigned int weight = io->op == VD_WRITE && io->kind == VD_KIND_DATA ? 4000 : 1000;
	struct cut *cut;

	if (!history->cut_permille || random_below(weight) >= history->cut_permille)
		return;
	trace("cut %zu", history->nr_cuts);
	cut = append(history->cuts, history->nr_cuts);
	cut->host = host_after_cut(history->host);
	cut->promise = promise_now(history, false);
	cut->during = history->doing;

	tallies[TALLY_CUTS_IN_MERGE] += history->stepping == VD_JOB_MERGE;
	tallies[TALLY_CUTS_IN_MOVE] += is_move(history->stepping);
	tallies[TALLY_CUTS_IN_STREAM] += history->stepping == VD_JOB_STREAM;
	tallies[TALLY_CUTS_IN_REVERT] += promise_reverts(&history->promise);
	tallies[TALLY_CUTS_IN_DISK_CHANGE] += changes_a_disk(&history->promise);
	tallies[TALLY_CUTS_IN_SNAPSHOT] += history->snapshotting;
}

static bool superblock_is_whole(const struct host *host, const struct located *located)
{
	const struct vd_disk_super *super =
		(const void *)sim_disk_peek(host->disks[located->disk], located->block);
	size_t skip = offsetofend(struct vd_disk_super, checksum);

	return le64_to_cpu(super->magic) == VD_SUPER_MAGIC &&
	       le64_to_cpu(super->checksum) == xxh64((u8 *)super + skip, sizeof(*super) - skip, 0);
}

/* A superblock that the cut has torn is the one damaged copy already. */
static bool has_two_superblocks(const struct host *host, const struct located *list, size_t count,
				unsigned int disk)
{
	unsigned int whole = 0;

	for (size_t i = 0; i < count; i++)
		whole += list[i].kind == VD_KIND_SUPERBLOCK && list[i].disk == disk &&
			 superblock_is_whole(host, &list[i]);
	return whole == 2;
}

u64 rot(struct host *host, struct host *victim, unsigned int percent, bool areas)
{
	unsigned int area_copy = random_below(2), copy = 0;
	struct located *list;
	size_t count = host_locate(host, &list);
	u64 damaged = 0;

	for (size_t i = 0; i < count; i++) {
		const struct located *at = &list[i];
		bool is_area = at->kind == VD_KIND_SUPERBLOCK || at->kind == VD_KIND_LOG;

		if (!at->copy)
			copy = random_below(2);
		if (!at->has_twin || at->copy != (is_area ? area_copy : copy) ||
		    (is_area && !areas) || !chance(percent))
			continue;
		if (at->kind == VD_KIND_SUPERBLOCK &&
		    !has_two_superblocks(host, list, count, at->disk))
			continue;
		sim_disk_damage(victim->disks[at->disk], at->block,
				random_below(SIM_NR_DAMAGES));
		damaged++;
	}
	free(list);
	return damaged;
}

void expect_sound(struct host *host, bool redundant)
{
	struct findings found = host_audit(host);

	found.count[FOUND_BAD_AREAS] = 0;
	if (!redundant)
		found.count[FOUND_BAD_COPIES] = found.count[FOUND_MISSING_COPIES] = 0;
	for (unsigned int i = 0; i < NR_FINDINGS; i++)
		if (found.count[i])
			fail("lost data or space: %llu %s", found.count[i], finding_names[i].text);
}

struct recovery {
	struct host *host;
	struct host *cut;
	unsigned int nr_moments;
};

/* Keeps one moment of all, each as likely as any other. */
static void cut_recovery(void *argument, struct sim_disk *disk, const struct vd_io *io)
{
	struct recovery *recovery = argument;

	if (random_below(++recovery->nr_moments))
		return;
	if (recovery->cut)
		host_free(recovery->cut);
	recovery->cut = host_after_cut(recovery->host);
}

/* Returns what a second cut, somewhere in the middle, would have left. */
static struct host *recover(struct host *host)
{
	struct recovery recovery = { host };

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		host->disks[i]->watch = cut_recovery;
		host->disks[i]->context = &recovery;
	}
	host_start(host);
	expect_ok(vd_store_stop(host->store));
	for (unsigned int i = 0; i < host->nr_disks; i++)
		host->disks[i]->watch = NULL;
	return recovery.cut;
}

static void judge_with_one_copy(const struct model *model, const struct promise *promise,
				struct host *host)
{
	struct host *victim = host_copy(host);
	unsigned int flags = 0;

	if ((host_status(host)->flags & VD_FLAG_SPREAD) && chance(30)) {
		struct sim_disk *disk = victim->disks[random_below(victim->nr_disks)];

		trace("without %s", disk->name);
		host_remove_disk(victim, disk);
		sim_disk_free(disk);
		flags = HOST_DEGRADED;
		tallies[TALLY_CUTS_WITH_LOSS]++;
	} else {
		trace("with one copy damaged");
		rot(host, victim, pick(30, 100), true);
		tallies[TALLY_CUTS_WITH_DAMAGE]++;
	}
	host_open(victim, flags);
	expect_promise(model, promise, victim, NULL);
	host_free(victim);
}

static void judge(const struct model *model, const struct promise *promise, struct host *host,
		  unsigned int depth)
{
	struct promise settled = *promise;
	struct live found[MAX_VDISKS];
	struct host *again;

	tallies[TALLY_CUTS]++;
	tallies[TALLY_CUTS_IN_RECOVERY] += depth > 0;
	for_each_vdisk(disk, &settled) {
		disk->view = (struct view){ model_new_floor(model, 0) };
		disk->reverted = NULL;
		found[disk - settled.disks].now = disk->view.floor;
	}

	host_open(host, 0);
	expect_promise(model, promise, host, found);
	expect_sound(host, promise->redundant);
	if (promise->redundant && host_status(host)->health == VD_HEALTH_OK && chance(35))
		judge_with_one_copy(model, promise, host);

	if (depth < MAX_CUT_DEPTH && chance(25)) {
		trace("recovering");
		again = recover(host);
		host_close(host);
		host_open(host, HOST_READ_ONLY);
		expect_promise(model, &settled, host, NULL);
		expect_sound(host, promise->redundant);
		trace("cut in recovery");
		judge(model, promise, again, depth + 1);
	}
	promise_free(&settled);
	host_free(host);
}

void judge_cuts(struct history *history)
{
	for (size_t i = 0; i < history->nr_cuts; i++) {
		/* The history's store goes on meanwhile, and may add to the list. */
		struct cut cut = history->cuts[i];

		trace("judging cut %zu, during %s", i, cut.during);
		host_stop_faults(cut.host);
		for (unsigned int disk = 0; disk < cut.host->nr_disks; disk++)
			cut.host->disks[disk]->prompt = chance(70);
		judge(&history->model, &cut.promise, cut.host, 0);
		promise_free(&cut.promise);
	}
	history->nr_cuts = 0;
}
