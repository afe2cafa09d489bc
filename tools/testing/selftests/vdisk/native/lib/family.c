// SPDX-License-Identifier: GPL-2.0
/*
 * The family tree of a history, and what its members cost. The tree has a node for every
 * snapshot that was ever taken, and never changes shape: the rest is derived from it.
 */
#include "history.h"

/* What the promise and the store say about a node. */
struct kin {
	vd_map_t map, disk;	/* VD_NO_MAP once it is deleted */
	unsigned int nr_branches;	/* children that lead to a map that is not deleted */
};

unsigned int family_add(struct history *history, unsigned int parent)
{
	if (!history->nr_parents)
		append(history->parents, history->nr_parents);
	*append(history->parents, history->nr_parents) = parent;
	return history->nr_parents - 1;
}

static struct kin *survey(struct history *history)
{
	struct kin *kin = allocate((history->nr_parents + 1) * sizeof(*kin));
	struct host *host = history->host;

	for (size_t node = 0; node <= history->nr_parents; node++)
		kin[node].map = kin[node].disk = VD_NO_MAP;
	for_each_vdisk(disk, &history->promise) {
		kin[disk->parent].nr_branches++;
		for_each_snapshot(snapshot, disk) {
			struct vd_snapshot_info info;

			host_must(host, vd_snapshot_find(host->store, disk->map, snapshot->name,
							 &info, &host->error));
			kin[snapshot->node].map = info.map;
			kin[snapshot->node].disk = disk->map;
		}
	}
	for (size_t node = history->nr_parents; node-- > 1;)
		if (kin[node].map != VD_NO_MAP || kin[node].nr_branches)
			kin[history->parents[node]].nr_branches++;
	return kin;
}

/* The first snapshot from @node upwards that is not deleted, and is not one of @except. */
static vd_map_t nearest(const struct history *history, const struct kin *kin, unsigned int node,
			vd_map_t except)
{
	while (node != NO_NODE && (kin[node].map == VD_NO_MAP || kin[node].disk == except))
		node = history->parents[node];
	return kin[node].map;
}

static void expect_ancestors(struct history *history, const struct kin *kin, vd_map_t map,
			     unsigned int parent)
{
	for (size_t node = history->nr_parents; node-- > 1;) {
		if (kin[node].map != VD_NO_MAP && kin[node].map != map)
			expect_eq(vd_map_stems_from(history->host->store, map, kin[node].map),
				  node == parent);
		if (node == parent)
			parent = history->parents[node];
	}
}

static void expect_relations(struct history *history, const struct kin *kin, struct vdisk *disk)
{
	struct vd_disk_info info = host_disk(history->host, disk->map);

	expect(info.parent == nearest(history, kin, disk->parent, VD_NO_MAP));
	expect(info.origin == nearest(history, kin, disk->parent, disk->map));
	expect_eq(info.nr_snapshots, disk->nr_snapshots);
	expect_ancestors(history, kin, disk->map, disk->parent);

	for_each_snapshot(snapshot, disk) {
		unsigned int parent = history->parents[snapshot->node];
		struct vd_snapshot_info found;

		expect_ok(vd_snapshot_get(history->host->store, kin[snapshot->node].map, &found));
		expect(found.disk == disk->map);
		expect(found.parent == nearest(history, kin, parent, VD_NO_MAP));
		expect_ancestors(history, kin, found.map, parent);
	}
}

void expect_family(struct history *history)
{
	unsigned int nr_disks = 0, nr_snapshots = 0, nr_forks = 0;
	struct kin *kin = survey(history);
	const struct vd_status *status;

	for_each_vdisk(disk, &history->promise) {
		expect_relations(history, kin, disk);
		nr_disks++;
		nr_snapshots += disk->nr_snapshots;
	}
	for (size_t node = 1; node < history->nr_parents; node++)
		nr_forks += kin[node].map == VD_NO_MAP && kin[node].nr_branches > 1;
	free(kin);

	status = host_status(history->host);
	expect_eq(status->nr_disks, nr_disks);
	expect_eq(status->nr_snapshots, nr_snapshots);
	expect_eq(status->nr_forks, nr_forks);
	tallies[TALLY_FORKS] += nr_forks;
}

static u64 settled_bytes(struct history *history)
{
	history_finish_jobs(history);
	expect_ok(vd_store_checkpoint(history->host->store));
	return host_map_bytes(history->host);
}

/* Deletes @snapshot, or else @disk, which must free just what the store has announced. */
static void delete_as_announced(struct history *history, u64 before, struct vdisk *disk,
				struct snapshot *snapshot)
{
	struct vd_snapshot_info info = { .map = disk->map };
	struct host *host = history->host;
	u64 announced;

	if (snapshot)
		host_must(host, vd_snapshot_find(host->store, disk->map, snapshot->name, &info,
						 &host->error));
	announced = host_usage(host, info.map);
	if (snapshot)
		delete_this_snapshot(history, disk, snapshot);
	else
		delete_this_disk(history, disk);
	expect_eq(before - settled_bytes(history), announced);
	tallies[TALLY_USAGES]++;
}

void delete_and_measure(struct history *history)
{
	u64 before = settled_bytes(history);
	struct vdisk *disk;
	struct snapshot *snapshot = chance(70) ? random_snapshot(history, &disk) : NULL;

	if (!snapshot)
		disk = random_vdisk(history);
	if (disk && !history->dead)
		delete_as_announced(history, before, disk, snapshot);
}

void delete_everything(struct history *history)
{
	while (random_vdisk(history)) {
		delete_and_measure(history);
		/* Commands that have failed leave the tree in doubt. */
		if (!(history->features & WITH_HOSTILITY))
			expect_family(history);
		judge_cuts(history);
	}
	expect_eq(settled_bytes(history), 0);
	expect_eq(host_status(history->host)->nr_forks, 0);
	expect_eq(host_status(history->host)->forks_used, 0);
}
