// SPDX-License-Identifier: GPL-2.0
#include "maps.h"

unsigned int vd_snapshot_after(struct vd_maps *maps, vd_gen_t after)
{
	unsigned int low = 0, high = maps->snapshots.count;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (vd_gen_after(maps->snapshots.list[middle].generation, after))
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

struct vd_snapshot *vd_snapshot_at(struct vd_maps *maps, vd_gen_t generation)
{
	unsigned int next = vd_snapshot_after(maps, generation);
	struct vd_snapshot *list = maps->snapshots.list;

	return next && list[next - 1].generation == generation ? &list[next - 1] : NULL;
}

static int bad_name(struct vd_error *err)
{
	return vd_explain(err, -EINVAL, "Invalid snapshot name",
			  "a snapshot's name has 1 to %u bytes, and no spaces, control characters or slashes; choose another",
			  VD_NAME_SIZE - 1);
}

struct vd_snapshot *vd_snapshot_named(struct vd_maps *maps, const char *name, struct vd_error *err)
{
	struct vd_snapshot *snapshot = maps->snapshots.list + maps->snapshots.count;

	if (!vd_snapshot_name_valid(name))
		return ERR_PTR(bad_name(err));
	while (snapshot != maps->snapshots.list)
		if (!(--snapshot)->deleting && !strcmp(snapshot->name, name))
			return snapshot;
	return ERR_PTR(vd_explain(err, -ENOENT, "No such snapshot",
				  "there is no snapshot named '%s'; see vdiskctl snapshot list",
				  name));
}

const struct vd_tree *vd_snapshot_tree(struct vd_maps *maps, vd_gen_t generation)
{
	static const struct vd_tree lost = { .root.type = VD_PTR_LOST, .height = VD_MAX_HEIGHT };
	struct vd_snapshot *snapshot;

	lockdep_assert_held(&maps->lock);
	if (generation == VD_LIVE)
		return &maps->live;
	if (generation == VD_DROPPED)
		return &maps->merge.dropped;
	snapshot = vd_snapshot_at(maps, generation);
	return snapshot ? &snapshot->tree : &lost;
}

vd_gen_t vd_snapshot_floor(struct vd_maps *maps, u64 end)
{
	const struct vd_snapshot *list = maps->snapshots.list;
	unsigned int count = maps->snapshots.count;

	lockdep_assert_held(&maps->lock);
	if (count && vd_merged(&maps->merge, list[count - 1].generation, end))
		count--;
	return count ? list[count - 1].generation : vd_gen(0);
}

bool vd_snapshots_need_backing(struct vd_maps *maps)
{
	for (unsigned int i = 0; maps->format->backing_size && i < maps->snapshots.count; i++)
		if (maps->snapshots.list[i].tree.backed)
			return true;
	return false;
}

void vd_snapshots_add(struct vd_maps *maps, const char *name, u64 time)
{
	struct vd_snapshot *snapshot = &maps->snapshots.list[maps->snapshots.count++];

	*snapshot = (struct vd_snapshot){
		.generation = maps->generation, .time = time, .size = maps->size,
		.tree = maps->live,
	};
	strscpy(snapshot->name, name, sizeof(snapshot->name));
	vd_lost_copy(maps, VD_LIVE, snapshot->generation);
	vd_maps_bar(maps);
	vd_snapshots_touch(maps);
}

bool vd_snapshots_revert(struct vd_maps *maps, const struct vd_snapshot *snapshot)
{
	bool dropped = maps->live.root.type == VD_PTR_BLOCK &&
		       vd_gen_after(maps->live.root.birth, snapshot->generation);

	if (dropped) {
		maps->merge.dropped = maps->live;
		maps->merge.dropped_floor = snapshot->generation;
	}
	maps->live = snapshot->tree;
	vd_maps_bar(maps);
	vd_lost_forget(maps, VD_LIVE, false);
	vd_lost_copy(maps, snapshot->generation, VD_LIVE);
	return dropped;
}

/* The newest goes first, so that no block is looked at twice. */
struct vd_snapshot *vd_merge_victim(struct vd_maps *maps)
{
	struct vd_snapshot *snapshot = maps->snapshots.list + maps->snapshots.count;

	if (maps->merge.snapshot)
		return vd_snapshot_at(maps, maps->merge.snapshot);
	while (maps->merge.dropped.root.type == VD_PTR_HOLE && snapshot != maps->snapshots.list)
		if ((--snapshot)->deleting)
			return snapshot;
	return NULL;
}

bool vd_merge_pending(struct vd_maps *maps)
{
	return maps->merge.dropped.root.type != VD_PTR_HOLE || vd_merge_victim(maps);
}

void vd_merge_resume(struct vd_maps *maps, const struct vd_snapshot *victim)
{
	mutex_lock(&maps->lock);
	maps->merge.snapshot = victim ? victim->generation : vd_gen(0);
	maps->merge.first_kept = U64_MAX;
	mutex_unlock(&maps->lock);
}

void vd_merge_advance(struct vd_maps *maps, u64 cursor, const struct vd_ptr *freed,
		      unsigned int count, bool leaked)
{
	while (count--)
		vd_map_free(maps, freed++);
	maps->merge.cursor = cursor;
	maps->merge.first_kept = U64_MAX;
	maps->leaked |= leaked;
}

void vd_merge_finish(struct vd_maps *maps, struct vd_snapshot *victim)
{
	struct vd_snapshot *last;

	if (victim) {
		last = &maps->snapshots.list[--maps->snapshots.count];
		vd_lost_forget(maps, victim->generation, victim != last);
		memmove(victim, victim + 1, (last - victim) * sizeof(*victim));
		vd_snapshots_touch(maps);
	} else {
		maps->merge.dropped = (struct vd_tree){ .height = 1 };
	}
	maps->merge.snapshot = vd_gen(0);
	maps->merge.cursor = 0;
}

unsigned int vd_merge_cancel(struct vd_maps *maps)
{
	struct vd_snapshot *snapshot, *end = maps->snapshots.list + maps->snapshots.count;
	unsigned int kept = 0;

	/* A snapshot whose name has been given to another cannot come back. */
	for (snapshot = maps->snapshots.list; snapshot < end; snapshot++) {
		if (snapshot->deleting && snapshot->generation != maps->merge.snapshot &&
		    IS_ERR(vd_snapshot_named(maps, snapshot->name, NULL))) {
			snapshot->deleting = false;
			vd_snapshots_touch(maps);
			kept++;
		}
	}
	return kept;
}
