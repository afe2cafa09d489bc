// SPDX-License-Identifier: GPL-2.0
/*
 * Freeing what only a deleted snapshot has, or the map that a revert left.
 *
 * The walk is in post-order, a leaf at a time, and its cursor moves together
 * with the frees. A block is the snapshot's alone if it was born after the
 * snapshot before, and the next map has something younger in its place.
 * Where damage hides the answer, the space is leaked rather than freed.
 */
#include "jobs.h"

/* A step ends after this many leaves, or this many pointers that needed none. */
#define STEP_LEAVES	16
#define STEP_UNITS	1024

struct survey {
	struct vd_jobs *jobs;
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
	       (error == -EIO && !survey->measuring && vd_members_answer(survey->jobs->devices));
}

/* Returns 1 if the successor has, or may have, the page at @at. */
static int page_inherited(struct survey *survey, const struct vd_descent *at)
{
	struct vd_descent theirs;
	int r;

	if (survey->snapshot == VD_DROPPED)
		return 0;
	r = vd_map_seek(survey->jobs->maps, survey->successor, at->first, at->level, vd_gen(0),
			&theirs);
	if (r ? is_damage(survey, r) : theirs.level < at->level)
		theirs.ptr.type = VD_PTR_LOST;
	else if (r)
		return r;
	return is_inherited(survey, &theirs.ptr);
}

static int survey_leaf(struct survey *survey, u64 first)
{
	unsigned int fanout = survey->jobs->maps->fanout, i;
	bool compare = survey->snapshot != VD_DROPPED;
	int r;

	survey->leaves++;
	r = vd_map_lookup(survey->jobs->maps, survey->snapshot, first, fanout, survey->doomed,
			  false);
	if (!r && compare)
		r = vd_map_lookup(survey->jobs->maps, survey->successor, first, fanout,
				  survey->theirs, false);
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
	vd_map_enter(survey->jobs->maps, survey->snapshot, chunk, 0, &at);
	while (!r && !leaf && is_own(survey, &at.ptr)) {
		r = page_inherited(survey, &at);
		if (r)
			break;
		survey->path[depth++] = at;
		leaf = at.level == 1;
		r = leaf ? survey_leaf(survey, at.first) :
			   vd_map_descend(survey->jobs->maps, &at, false);
		/* A page that was not read is not freed. */
		depth -= r < 0;
	}
	if (r < 0 && !is_damage(survey, r))
		return r;
	survey->leaked |= r < 0;

	/* The pages above the last chunk cover far more than the disk, and must be freed too. */
	survey->end = at.end < VD_MAX_CHUNKS ? at.end : survey->jobs->maps->span[VD_MAX_HEIGHT];
	while (depth && survey->path[depth - 1].end <= survey->end)
		survey->doomed[survey->count++] = survey->path[--depth].ptr;
	return 0;
}

static int survey_unit(struct survey *survey, u64 chunk)
{
	unsigned int pin = vd_pin(&survey->jobs->pages->pins);
	int r = survey_path(survey, chunk);

	vd_unpin(&survey->jobs->pages->pins, pin);
	return r;
}

/* With @future, as it will be when the snapshots that are being deleted have gone. */
static struct survey *begin_survey(struct vd_jobs *jobs, struct vd_snapshot *snapshot, bool future)
{
	struct survey *survey = kvzalloc(sizeof(*survey), GFP_NOIO);
	struct vd_snapshot *list = jobs->maps->snapshots.list, *other;

	if (!survey)
		return NULL;
	survey->jobs = jobs;
	survey->measuring = future;
	survey->snapshot = snapshot ? snapshot->generation : VD_DROPPED;
	survey->floor = snapshot ? vd_gen(0) : jobs->maps->merge.dropped_floor;
	for (other = list + jobs->maps->snapshots.count; snapshot && other != list; ) {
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
	struct vd_jobs *jobs = survey->jobs;
	int r = vd_step_begin(jobs->commit);

	if (r)
		return r;
	if (survey->successor != VD_LIVE || jobs->maps->merge.first_kept >= survey->end)
		vd_merge_advance(jobs->maps, survey->end, survey->doomed, survey->count,
				 survey->leaked);
	else
		vd_merge_advance(jobs->maps, jobs->maps->merge.cursor, NULL, 0, false);
	vd_step_end(jobs->commit);
	return 0;
}

static int finish(struct vd_jobs *jobs, struct vd_snapshot *snapshot)
{
	struct vd_cursor *resilver = &jobs->record.resilver;
	struct vd_maps *maps = jobs->maps;
	int r = vd_checkpoint_begin(jobs->commit, NULL);

	if (r)
		return r;
	/* A resilver that was in this map is now in the next, which it has not begun. */
	if (snapshot == &maps->snapshots.list[vd_snapshot_after(maps, vd_gen(resilver->after))])
		resilver->chunk = 0;
	vd_merge_finish(maps, snapshot);
	jobs->record.cursor.done += maps->size;
	if (!vd_merge_pending(maps))
		vd_jobs_end(jobs, jobs->cancelled ? -ECANCELED : 0);
	return vd_checkpoint_end(jobs->commit, NULL);
}

int vd_merge_step(struct vd_jobs *jobs)
{
	struct vd_snapshot *snapshot = vd_merge_victim(jobs->maps);
	const struct vd_merge *merge = &jobs->maps->merge;
	struct survey *survey;
	int r = 0;

	if (merge->cursor >= VD_MAX_CHUNKS || !vd_merge_pending(jobs->maps))
		return finish(jobs, snapshot) ?: VD_BLOCK_SIZE;

	survey = begin_survey(jobs, snapshot, false);
	if (!survey)
		return -ENOMEM;
	vd_merge_resume(jobs->maps, snapshot);

	for (unsigned int units = 0; !r && has_more(survey, units, merge->cursor); units++)
		r = survey_unit(survey, merge->cursor) ?: commit_unit(survey);
	r = r ?: (2 * survey->leaves + 1) * VD_BLOCK_SIZE;
	kvfree(survey);
	return r;
}

int vd_merge_measure(struct vd_jobs *jobs, struct vd_snapshot *snapshot, u64 *cursor, u64 *bytes)
{
	struct survey *survey = begin_survey(jobs, snapshot, true);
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
