// SPDX-License-Identifier: GPL-2.0
/* Freeing what only a deleted map has. The cursor moves together with the frees. */
#include "jobs.h"
#include "survey.h"

/*
 * If the heir has let go of a block here since the survey began, it left that to
 * the victim, while the survey may have left it to the heir. So look again.
 */
static int commit_unit(struct vd_jobs *jobs, const struct vd_survey *survey)
{
	int r = vd_step_begin(jobs->commit);

	if (r)
		return r;
	if (jobs->maps->merge.first_kept >= survey->end)
		vd_merge_advance(jobs->maps, survey->end, survey->doomed, survey->count,
				 survey->leaked);
	else
		vd_merge_advance(jobs->maps, jobs->maps->merge.cursor, NULL, 0, false);
	vd_step_end(jobs->commit);
	return 0;
}

static void remove_victim(struct vd_jobs *jobs, struct vd_map *victim)
{
	/* A resilver that was in this map is now in the next, which it has not begun. */
	if (victim == vd_walk_map(jobs->maps, &jobs->record.resilver))
		jobs->record.resilver.chunk = 0;

	/* A fork did not count when it was deleted. */
	jobs->record.total += victim->flags & VD_MAP_FORK ? victim->size : 0;
	jobs->record.cursor.done += victim->size;
	vd_merge_finish(jobs->maps);
}

static int finish(struct vd_jobs *jobs, struct vd_map *victim)
{
	int r = vd_checkpoint_begin(jobs->commit, NULL);

	if (r)
		return r;
	if (victim)
		remove_victim(jobs, victim);
	if (!vd_merge_victim(jobs->maps))
		vd_jobs_end(jobs, jobs->cancelled ? -ECANCELED : 0);
	return vd_checkpoint_end(jobs->commit, NULL);
}

int vd_merge_step(struct vd_jobs *jobs)
{
	struct vd_map *victim = vd_merge_victim(jobs->maps);
	const struct vd_merge *merge = &jobs->maps->merge;
	struct vd_survey *survey;
	int r = 0;

	if (!victim || merge->cursor >= VD_MAX_CHUNKS)
		return finish(jobs, victim) ?: VD_BLOCK_SIZE;

	survey = kvzalloc(sizeof(*survey), GFP_NOIO);
	if (!survey)
		return -ENOMEM;
	survey->maps = jobs->maps;
	survey->map = victim;
	survey->heir = vd_map_heir(victim);
	survey->floor = vd_map_base(victim);

	vd_merge_resume(jobs->maps, victim);
	while (!r && merge->cursor < VD_MAX_CHUNKS && !vd_survey_spent(survey))
		r = vd_survey_unit(survey, merge->cursor) ?: commit_unit(jobs, survey);
	r = r ?: (2 * survey->leaves + 1) * VD_BLOCK_SIZE;
	kvfree(survey);
	return r;
}
