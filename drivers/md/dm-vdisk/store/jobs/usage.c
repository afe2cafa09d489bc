// SPDX-License-Identifier: GPL-2.0
/*
 * Measuring what a deletion would free. That is more than the blocks of the maps that are
 * deleted if it also leaves a fork with one child. Merges that are due count as done.
 */
#include "jobs.h"
#include "survey.h"

enum { NOW, AFTERWARDS };

/* A cursor is the index of a map above a chunk. */
#define INDEX_SHIFT	VD_LOG_DISK_SHIFT

/* Of a walk, in one step. */
#define STEP_UNITS	64

/* The nearest map from @map down that would be left after all merges, or NULL. */
static struct vd_map *find_stand_in(struct vd_map *map, bool deleted, unsigned int when)
{
	struct vd_map *child, *found = NULL;

	if (!deleted)
		return map;
	list_for_each_entry(child, &map->children, sibling) {
		if (found && child->stand_in[when])
			return map;
		found = found ?: child->stand_in[when];
	}
	return found;
}

static void foresee(struct vd_maps *maps)
{
	for (unsigned int i = maps->registry.count; i--; ) {
		struct vd_map *map = maps->registry.order[i];
		bool deleted = vd_map_deleted(map);
		bool doomed = map->doomed || (map->owner && map->owner->doomed);

		map->stand_in[NOW] = find_stand_in(map, deleted, NOW);
		map->stand_in[AFTERWARDS] = find_stand_in(map, deleted || doomed, AFTERWARDS);
	}
	for (unsigned int i = 0; i < maps->registry.count; i++)
		maps->registry.order[i]->doomed = false;
}

struct census {
	struct vd_walk walk;
	s64 blocks;
};

static int count_block(void *context, const struct vd_block *block)
{
	struct census *census = context;

	census->blocks += vd_ptr_blocks(&block->ptr);
	return block->error == -EILSEQ ? 0 : block->error;
}

/* A survey cannot follow dirty pages, so a disk is walked. That leaves those few out. */
static int count_disk(struct vd_maps *maps, struct vd_map *disk, u64 *chunk, s64 *blocks)
{
	struct census *census = kzalloc(sizeof(*census), GFP_NOIO);
	struct vd_cursor *cursor;
	unsigned int pin;
	int r = 0;

	if (!census)
		return -ENOMEM;
	census->walk.visit = count_block;
	census->walk.context = census;
	cursor = &census->walk.cursor;
	*cursor = (struct vd_cursor){ vd_map_number(disk->id), VD_RANK_LAST - 1, *chunk };

	for (unsigned int i = 0; i < STEP_UNITS && !r && cursor->chunk < vd_map_chunks(disk); i++) {
		pin = vd_pin(&maps->pages->pins);
		r = vd_walk_step(maps, &census->walk);
		vd_unpin(&maps->pages->pins, pin);
	}
	*chunk = cursor->chunk;
	*blocks += census->blocks;
	kfree(census);
	return r ?: *chunk >= vd_map_chunks(disk);
}

/* Returns whether the map has been measured to its end. */
static int measure(struct vd_survey *survey, struct vd_map *map, u64 *chunk, s64 *blocks)
{
	struct vd_maps *maps = survey->maps;
	struct vd_map *last = map;
	int r = 0;

	while (last->parent && last->parent->stand_in[NOW] != last->parent)
		last = last->parent;
	survey->map = map;
	survey->exact = !(map->flags & VD_MAP_FORK);
	survey->heir = map->stand_in[AFTERWARDS];
	survey->floor = vd_map_base(last);

	if (!maps->estimated && !survey->heir && (last == map || map->kind == VD_MAP_DISK)) {
		vd_maps_lock(maps);
		*blocks += map->now.share;
		vd_maps_unlock(maps);
		return 1;
	}
	if (map->kind == VD_MAP_DISK)
		return count_disk(maps, map, chunk, blocks);

	while (!r && *chunk < VD_MAX_CHUNKS && !vd_survey_spent(survey)) {
		r = vd_survey_unit(survey, *chunk);
		for (unsigned int i = 0; i < survey->count && !r; i++)
			*blocks += vd_ptr_blocks(&survey->doomed[i]);
		*chunk = survey->end;
	}
	return r ?: *chunk >= VD_MAX_CHUNKS;
}

int vd_usage_step(struct vd_jobs *jobs, u64 *cursor, u64 *bytes)
{
	struct vd_survey *survey = kvzalloc(sizeof(*survey), GFP_NOIO);
	const struct vd_registry *registry = &jobs->maps->registry;
	u64 index = *cursor >> INDEX_SHIFT, chunk = *cursor % VD_MAX_CHUNKS;
	s64 blocks = 0;
	int r = 1;

	foresee(jobs->maps);
	if (!survey)
		return -ENOMEM;
	survey->maps = jobs->maps;

	for (; index < registry->count; index++, chunk = 0) {
		struct vd_map *map = registry->order[index];

		if (map->stand_in[NOW] == map && map->stand_in[AFTERWARDS] != map)
			r = measure(survey, map, &chunk, &blocks);
		if (r <= 0)
			break;
	}
	kvfree(survey);
	if (r < 0)
		return r;
	*bytes += (u64)max_t(s64, blocks, 0) << VD_BLOCK_SHIFT;
	*cursor = index << INDEX_SHIFT | chunk;
	return !r;
}
