// SPDX-License-Identifier: GPL-2.0
#include "survey.h"

/* A step ends after this many leaves, or this many pointers that needed none. */
#define STEP_LEAVES	16
#define STEP_UNITS	1024

static bool is_own(struct vd_survey *survey, const struct vd_ptr *ptr)
{
	survey->leaked |= ptr->type == VD_PTR_LOST;
	return ptr->type == VD_PTR_BLOCK && vd_gen_after(ptr->birth, survey->floor);
}

static bool is_inherited(struct vd_survey *survey, const struct vd_ptr *theirs)
{
	survey->leaked |= theirs->type == VD_PTR_LOST;
	return theirs->type == VD_PTR_LOST ||
	       (theirs->type == VD_PTR_BLOCK && !vd_gen_after(theirs->birth,
							      survey->map->generation));
}

/*
 * Whether to go on without a page that gave @error. Leaking loses nothing, and a merge
 * that stopped here would block every other job. It does stop for a device that is gone.
 */
static bool is_damage(struct vd_survey *survey, int error)
{
	return error == -EILSEQ ||
	       (error == -EIO && !survey->exact && vd_members_answer(survey->maps->devices));
}

/* Returns 1 if the heir has, or may have, the page at @at. */
static int page_inherited(struct vd_survey *survey, const struct vd_descent *at)
{
	struct vd_descent theirs;
	int r;

	if (!survey->heir)
		return 0;
	r = vd_map_seek(survey->maps, survey->heir, at->first, at->level, vd_gen(0),
			&theirs);
	if (r ? is_damage(survey, r) : theirs.level < at->level)
		theirs.ptr.type = VD_PTR_LOST;
	else if (r)
		return r;
	return is_inherited(survey, &theirs.ptr);
}

static int survey_leaf(struct vd_survey *survey, u64 first)
{
	unsigned int fanout = survey->maps->fanout, i;
	bool compare = survey->heir;
	int r;

	survey->leaves++;
	r = vd_leaf_lookup(survey->maps, survey->map, first, survey->doomed);
	/* What the heir's buffer has replaced is freed when that is applied, and not here. */
	if (!r && compare)
		r = vd_leaf_lookup(survey->maps, survey->heir, first, survey->theirs);
	for (i = 0; i < fanout && !r; i++)
		if (is_own(survey, &survey->doomed[i]) &&
		    !(compare && is_inherited(survey, &survey->theirs[i])))
			survey->doomed[survey->count++] = survey->doomed[i];
	return r;
}

/* Goes down to @chunk for as long as the pages are the map's alone. */
static int survey_path(struct vd_survey *survey, u64 chunk)
{
	struct vd_descent at;
	unsigned int depth = 0;
	bool leaf = false;
	int r = 0;

	survey->count = 0;
	vd_map_enter(survey->maps, survey->map, chunk, 0, &at);
	while (!r && !leaf && is_own(survey, &at.ptr)) {
		r = page_inherited(survey, &at);
		if (r)
			break;
		survey->path[depth++] = at;
		leaf = at.level == 1;
		r = leaf ? survey_leaf(survey, at.first) :
			   vd_map_descend(survey->maps, &at, false);
		/* A page that was not read is not freed. */
		depth -= r < 0;
	}
	if (r < 0 && !is_damage(survey, r))
		return r;
	survey->leaked |= r < 0;

	/* The pages above the last chunk cover far more than the disk, and must be freed too. */
	survey->end = at.end < VD_MAX_CHUNKS ? at.end : survey->maps->span[VD_MAX_HEIGHT];
	while (depth && survey->path[depth - 1].end <= survey->end)
		survey->doomed[survey->count++] = survey->path[--depth].ptr;
	return 0;
}

int vd_survey_unit(struct vd_survey *survey, u64 chunk)
{
	unsigned int pin = vd_pin(&survey->maps->pages->pins);
	int r = survey_path(survey, chunk);

	vd_unpin(&survey->maps->pages->pins, pin);
	survey->units++;
	return r;
}

bool vd_survey_spent(const struct vd_survey *survey)
{
	return survey->units >= STEP_UNITS || survey->leaves >= STEP_LEAVES;
}
