// SPDX-License-Identifier: GPL-2.0
/*
 * Freeing what only a deleted snapshot has, or the map that a revert left.
 *
 * The walk is in post-order, a leaf at a time, and its cursor moves together
 * with the frees. A block is the snapshot's alone if it was born after the
 * snapshot before, and the next map has something younger in its place.
 * Where damage hides the answer, the space is leaked rather than freed.
 */
#include <asm/byteorder.h>

#include "../internal.h"

/* A step ends after this many leaves, or this many pointers that needed none. */
#define STEP_LEAVES	16
#define STEP_UNITS	1024

struct survey {
	struct vd_store *store;
	vd_gen_t snapshot;
	vd_gen_t floor;
	vd_gen_t successor;
	unsigned int leaves;
	bool measuring;
	bool leaked;

	/* From the cursor up to @end, these blocks can go. */
	u64 end;
	unsigned int count;
	struct vd_ptr doomed[VD_MAX_FANOUT + VD_MAX_HEIGHT];

	struct vd_descent path[VD_MAX_HEIGHT];
	struct vd_ptr theirs[VD_MAX_FANOUT];
};

void vd_merge_decode(struct vd_store *store, const struct vd_disk_merge *raw)
{
	struct vd_merge *merge = &store->merge;

	merge->snapshot = vd_gen(le64_to_cpu(raw->snapshot));
	merge->cursor = le64_to_cpu(raw->cursor);
	merge->dropped_floor = vd_gen(le64_to_cpu(raw->dropped_floor));
	vd_tree_decode(store, &raw->dropped, store->durable, &merge->dropped);
}

void vd_merge_encode(struct vd_store *store, struct vd_disk_merge *raw)
{
	const struct vd_merge *merge = &store->merge;

	raw->snapshot = cpu_to_le64(vd_gen_number(merge->snapshot));
	raw->cursor = cpu_to_le64(merge->cursor);
	raw->dropped_floor = cpu_to_le64(vd_gen_number(merge->dropped_floor));
	vd_tree_encode(store, &merge->dropped, &raw->dropped);
}

static bool is_own(struct survey *survey, const struct vd_ptr *ptr)
{
	survey->leaked |= ptr->type == VD_PTR_LOST;
	return ptr->type == VD_PTR_BLOCK && vd_gen_after(ptr->birth, survey->floor);
}

static bool is_inherited(struct survey *survey, const struct vd_ptr *theirs)
{
	survey->leaked |= theirs->type == VD_PTR_LOST;
	return theirs->type == VD_PTR_LOST ||
	       (theirs->type == VD_PTR_BLOCK && !vd_gen_after(theirs->birth, survey->snapshot));
}

/*
 * Whether to go on without a page that gave @error. Leaking loses nothing, and a merge
 * that stopped here would block every other job. It does stop for a device that is gone.
 */
static bool is_damage(struct survey *survey, int error)
{
	return error == -EILSEQ ||
	       (error == -EIO && !survey->measuring && vd_members_answer(survey->store));
}

/* Returns 1 if the successor has, or may have, the page at @at. */
static int page_inherited(struct survey *survey, const struct vd_descent *at)
{
	struct vd_descent theirs;
	int r;

	if (survey->snapshot == VD_DROPPED)
		return 0;
	r = vd_map_seek(survey->store, survey->successor, at->first, at->level, vd_gen(0), &theirs);
	if (r ? is_damage(survey, r) : theirs.level < at->level)
		theirs.ptr.type = VD_PTR_LOST;
	else if (r)
		return r;
	return is_inherited(survey, &theirs.ptr);
}

static int survey_leaf(struct survey *survey, u64 first)
{
	unsigned int fanout = survey->store->map.fanout, i;
	bool compare = survey->snapshot != VD_DROPPED;
	int r;

	survey->leaves++;
	r = vd_map_lookup(survey->store, survey->snapshot, first, fanout, survey->doomed, false);
	if (!r && compare)
		r = vd_map_lookup(survey->store, survey->successor, first, fanout, survey->theirs,
				  false);
	for (i = 0; i < fanout && !r; i++)
		if (is_own(survey, &survey->doomed[i]) &&
		    !(compare && is_inherited(survey, &survey->theirs[i])))
			survey->doomed[survey->count++] = survey->doomed[i];
	return r;
}

/* Goes down to @chunk for as long as the pages are the snapshot's alone. */
static int survey_path(struct survey *survey, u64 chunk)
{
	struct vd_descent at;
	unsigned int depth = 0;
	bool leaf = false;
	int r = 0;

	survey->count = 0;
	vd_map_enter(survey->store, survey->snapshot, chunk, 0, &at);
	while (!r && !leaf && is_own(survey, &at.ptr)) {
		r = page_inherited(survey, &at);
		if (r)
			break;
		survey->path[depth++] = at;
		leaf = at.level == 1;
		r = leaf ? survey_leaf(survey, at.first) :
			   vd_map_descend(survey->store, &at, false);
		/* A page that was not read is not freed. */
		depth -= r < 0;
	}
	if (r < 0 && !is_damage(survey, r))
		return r;
	survey->leaked |= r < 0;

	/* The pages over the last chunk reach far beyond it. */
	survey->end = at.end < VD_MAX_CHUNKS ? at.end : survey->store->map.span[VD_MAX_HEIGHT];
	while (depth && survey->path[depth - 1].end <= survey->end)
		survey->doomed[survey->count++] = survey->path[--depth].ptr;
	return 0;
}

static int survey_unit(struct survey *survey, u64 chunk)
{
	unsigned int pin = vd_pin(&survey->store->pins);
	int r = survey_path(survey, chunk);

	vd_unpin(&survey->store->pins, pin);
	return r;
}

/* With @future, as it will be when the snapshots that are being deleted have gone. */
static struct survey *begin_survey(struct vd_store *store, struct vd_snapshot *snapshot,
				   bool future)
{
	struct survey *survey = kvzalloc(sizeof(*survey), GFP_NOIO);
	struct vd_snapshot *list = store->snapshots.list, *other;

	if (!survey)
		return NULL;
	survey->store = store;
	survey->measuring = future;
	survey->snapshot = snapshot ? snapshot->generation : VD_DROPPED;
	survey->floor = snapshot ? vd_gen(0) : store->merge.dropped_floor;
	for (other = list + store->snapshots.count; snapshot && other != list; ) {
		if ((--other)->deleting && future)
			continue;
		if (other > snapshot) {
			survey->successor = other->generation;
		} else if (other < snapshot) {
			survey->floor = other->generation;
			break;
		}
	}
	return survey;
}

static bool has_more(const struct survey *survey, unsigned int units, u64 cursor)
{
	return units < STEP_UNITS && survey->leaves < STEP_LEAVES && cursor < VD_MAX_CHUNKS;
}

/*
 * If the disk has let go of a block here since the survey began, it left that to
 * the snapshot, while the survey may have left it to the disk. So look again.
 */
static int commit_unit(struct survey *survey)
{
	struct vd_store *store = survey->store;
	struct vd_merge *merge = &store->merge;
	unsigned int i;
	int r;

	r = vd_map_begin(store);
	if (r)
		return r;
	if (survey->successor != VD_LIVE || merge->first_kept >= survey->end) {
		for (i = 0; i < survey->count; i++)
			vd_map_free(store, &survey->doomed[i]);
		merge->cursor = survey->end;
		if (survey->leaked)
			store->flags |= VD_FLAG_LEAKED;
	}
	merge->first_kept = U64_MAX;
	vd_map_end(store);
	return 0;
}

/* The newest first, so that no block is looked at twice. */
static struct vd_snapshot *next_victim(struct vd_store *store)
{
	struct vd_snapshot *snapshot = store->snapshots.list + store->snapshots.count;

	if (store->merge.snapshot)
		return vd_snapshot_at(store, store->merge.snapshot);
	while (store->merge.dropped.root.type == VD_PTR_HOLE && snapshot != store->snapshots.list)
		if ((--snapshot)->deleting)
			return snapshot;
	return NULL;
}

bool vd_merge_pending(struct vd_store *store)
{
	return store->merge.dropped.root.type != VD_PTR_HOLE || next_victim(store);
}

static void finish(struct vd_store *store, void *context)
{
	struct vd_snapshots *snapshots = &store->snapshots;
	struct vd_snapshot *snapshot = context;

	if (snapshot) {
		struct vd_cursor *resilver = &store->job.resilver.cursor;

		/* A resilver that was in this map is now in the next, which it has not begun. */
		if (vd_snapshot_after(store, vd_gen(resilver->after)) == snapshot - snapshots->list)
			resilver->chunk = 0;
		snapshots->count--;
		vd_lost_forget(store, snapshot->generation,
			       snapshot != snapshots->list + snapshots->count);
		memmove(snapshot, snapshot + 1,
			(snapshots->list + snapshots->count - snapshot) * sizeof(*snapshot));
		snapshots->changed = true;
	} else {
		store->merge.dropped = (struct vd_tree){ .height = 1 };
	}
	store->merge.snapshot = vd_gen(0);
	store->merge.cursor = 0;

	store->job.cursor.done += store->size;
	if (!vd_merge_pending(store))
		vd_job_end(store, store->job.cancelled ? -ECANCELED : 0);
}

void vd_merge_cancel(struct vd_store *store)
{
	struct vd_snapshots *snapshots = &store->snapshots;
	struct vd_snapshot *snapshot, *end = snapshots->list + snapshots->count;
	struct vd_error ignored;

	/* One whose name has been given to another cannot come back. */
	for (snapshot = snapshots->list; snapshot < end; snapshot++) {
		if (snapshot->deleting && snapshot->generation != store->merge.snapshot &&
		    IS_ERR(vd_snapshot_named(store, snapshot->name, &ignored))) {
			snapshot->deleting = false;
			snapshots->changed = true;
			store->job.total -= min(store->job.total, store->size);
		}
	}
}

int vd_merge_step(struct vd_store *store)
{
	struct vd_snapshot *snapshot = next_victim(store);
	struct vd_merge *merge = &store->merge;
	struct survey *survey;
	unsigned int units;
	int r = 0;

	if (merge->cursor >= VD_MAX_CHUNKS || !vd_merge_pending(store))
		return vd_checkpoint(store, finish, snapshot) ?: VD_BLOCK_SIZE;

	survey = begin_survey(store, snapshot, false);
	if (!survey)
		return -ENOMEM;
	mutex_lock(&store->map.lock);
	merge->snapshot = snapshot ? snapshot->generation : vd_gen(0);
	merge->first_kept = U64_MAX;
	mutex_unlock(&store->map.lock);

	for (units = 0; !r && has_more(survey, units, merge->cursor); units++)
		r = survey_unit(survey, merge->cursor) ?: commit_unit(survey);
	r = r ?: (2 * survey->leaves + 1) * VD_BLOCK_SIZE;
	kvfree(survey);
	return r;
}

static int measure(struct vd_store *store, struct vd_snapshot *snapshot, u64 *cursor, u64 *bytes)
{
	struct survey *survey = begin_survey(store, snapshot, true);
	unsigned int units, i;
	int r = survey ? 0 : -ENOMEM;

	for (units = 0; !r && has_more(survey, units, *cursor); units++) {
		r = survey_unit(survey, *cursor);
		if (r)
			break;
		for (i = 0; i < survey->count; i++)
			*bytes += (vd_ptr_owns(&survey->doomed[i], 0) +
				   vd_ptr_owns(&survey->doomed[i], 1)) * VD_BLOCK_SIZE;
		*cursor = survey->end;
	}
	kvfree(survey);
	return r ?: *cursor < VD_MAX_CHUNKS;
}

int vd_snapshot_usage(struct vd_store *store, const char *name, u64 *cursor, u64 *bytes,
		      struct vd_error *err)
{
	struct vd_snapshot *snapshot;
	int r;

	mutex_lock(&store->admin_lock);
	snapshot = vd_snapshot_named(store, name, err);
	r = PTR_ERR_OR_ZERO(snapshot) ?: measure(store, snapshot, cursor, bytes);
	mutex_unlock(&store->admin_lock);

	if (r < 0 && !IS_ERR(snapshot))
		vd_explain(err, r, "Cannot read the map",
			   "the map of snapshot '%s' cannot be read (error %d); check the devices",
			   name, r);
	return r;
}
