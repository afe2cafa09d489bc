// SPDX-License-Identifier: GPL-2.0
#include "maps.h"

static void delete_run(struct vd_lost *lost, unsigned int i)
{
	WRITE_ONCE(lost->count, lost->count - 1);
	memmove(&lost->runs[i], &lost->runs[i + 1], (lost->count - i) * sizeof(lost->runs[0]));
}

/* Returns whether the loss was not known before. */
static bool insert_run(struct vd_lost *lost, struct vd_lost_run new)
{
	unsigned int i = lost->count;
	bool news = !lost->more;

	while (i--) {
		const struct vd_lost_run *run = &lost->runs[i];

		if (run->map != new.map || run->end < new.first || run->first > new.end)
			continue;
		if (run->first <= new.first && run->end >= new.end)
			return false;
		new.first = min(new.first, run->first);
		new.end = max(new.end, run->end);
		delete_run(lost, i);
	}
	if (lost->count == VD_MAX_LOST) {
		WRITE_ONCE(lost->more, true);
		return news;
	}
	lost->runs[lost->count] = new;
	WRITE_ONCE(lost->count, lost->count + 1);
	return true;
}

static bool add(struct vd_maps *maps, struct vd_map *map, u64 first, u64 count)
{
	u64 chunks = vd_map_chunks(map);
	bool news;

	if (first >= chunks || !count || map->kind == VD_MAP_REMNANT ||
	    READ_ONCE(map->flags) & VD_MAP_FORK)
		return false;
	count = min(count, chunks - first);

	spin_lock(&maps->lost.lock);
	news = insert_run(&maps->lost, (struct vd_lost_run){ map, first, first + count });
	spin_unlock(&maps->lost.lock);
	return news;
}

/* The checkpoint keeps the list, and finds out whether the devices are gone altogether. */
static void announce(struct vd_maps *maps)
{
	vd_want_checkpoint(maps->base, VD_CHECKPOINT_SOON);
	vd_notify(maps->base);
}

void vd_lost_add(struct vd_maps *maps, struct vd_map *map, u64 first, u64 count)
{
	if (add(maps, map, first, count))
		announce(maps);
}

void vd_lost_add_unlisted(struct vd_maps *maps)
{
	spin_lock(&maps->lost.lock);
	WRITE_ONCE(maps->lost.more, true);
	spin_unlock(&maps->lost.lock);
	announce(maps);
}

void vd_lost_remove(struct vd_maps *maps, struct vd_map *map, u64 first, u64 count)
{
	struct vd_lost *lost = &maps->lost;
	u64 end = first + count;
	bool emptied;

	if (likely(!READ_ONCE(lost->count)))
		return;

	spin_lock(&lost->lock);
	for (unsigned int i = lost->count; i--; ) {
		struct vd_lost_run run = lost->runs[i];

		if (run.map != map || run.end <= first || run.first >= end)
			continue;
		delete_run(lost, i);
		if (run.first < first)
			insert_run(lost, (struct vd_lost_run){ map, run.first, first });
		if (run.end > end)
			insert_run(lost, (struct vd_lost_run){ map, end, run.end });
	}
	emptied = !lost->count;
	spin_unlock(&lost->lock);
	if (emptied)
		announce(maps);
}

bool vd_lost_overlaps(struct vd_maps *maps, const struct vd_map *map, u64 first, u64 count)
{
	struct vd_lost *lost = &maps->lost;
	bool found = false;

	if (likely(!READ_ONCE(lost->count)))
		return false;
	spin_lock(&lost->lock);
	for (const struct vd_lost_run *run = lost->runs; run < lost->runs + lost->count; run++)
		found |= run->map == map && run->end > first && run->first < first + count;
	spin_unlock(&lost->lock);
	return found;
}

void vd_lost_copy(struct vd_maps *maps, struct vd_map *from, struct vd_map *to)
{
	struct vd_lost *lost = &maps->lost;

	spin_lock(&lost->lock);
	for (unsigned int i = 0; i < lost->count; i++)
		if (lost->runs[i].map == from)
			insert_run(lost, (struct vd_lost_run){ to, lost->runs[i].first,
							       lost->runs[i].end });
	spin_unlock(&lost->lock);
}

/* A scrub lists a loss for the oldest snapshot that has it, so it takes another to list it anew. */
void vd_lost_forget(struct vd_maps *maps, struct vd_map *map, bool inherited)
{
	struct vd_lost *lost = &maps->lost;

	spin_lock(&lost->lock);
	for (unsigned int i = 0; i < lost->count; i++)
		if (lost->runs[i].map == map && inherited)
			WRITE_ONCE(lost->more, true);
	spin_unlock(&lost->lock);
	vd_lost_remove(maps, map, 0, VD_MAX_CHUNKS);
}

void vd_lost_clear(struct vd_maps *maps)
{
	spin_lock(&maps->lost.lock);
	WRITE_ONCE(maps->lost.count, 0);
	WRITE_ONCE(maps->lost.more, false);
	maps->lost.nr_condemned = 0;
	spin_unlock(&maps->lost.lock);
}

void vd_lost_begin_scrub(struct vd_maps *maps)
{
	WRITE_ONCE(maps->lost.relisting, vd_lost_any(&maps->lost));
	vd_lost_clear(maps);
}

void vd_lost_end_scrub(struct vd_maps *maps)
{
	WRITE_ONCE(maps->lost.relisting, false);
}

static bool is_condemned(const struct vd_lost *lost, const struct vd_ptr *ptr)
{
	for (unsigned int i = 0; i < lost->nr_condemned; i++)
		if (vd_ptr_same(&lost->condemned[i], ptr))
			return true;
	return false;
}

void vd_lost_condemn(struct vd_maps *maps, const struct vd_ptr *ptr)
{
	struct vd_lost *lost = &maps->lost;

	spin_lock(&lost->lock);
	if (lost->nr_condemned < VD_MAX_LOST && !is_condemned(lost, ptr))
		lost->condemned[lost->nr_condemned++] = *ptr;
	spin_unlock(&lost->lock);
}

bool vd_lost_is_condemned(struct vd_maps *maps, const struct vd_ptr *ptr)
{
	bool found;

	spin_lock(&maps->lost.lock);
	found = is_condemned(&maps->lost, ptr);
	spin_unlock(&maps->lost.lock);
	return found;
}

unsigned int vd_lost_count(struct vd_maps *maps, const struct vd_map *disk)
{
	unsigned int count = 0;

	spin_lock(&maps->lost.lock);
	for (unsigned int i = 0; i < maps->lost.count; i++) {
		const struct vd_map *owner = READ_ONCE(maps->lost.runs[i].map->owner);

		count += disk ? owner == disk : !!owner;
	}
	spin_unlock(&maps->lost.lock);
	return count;
}

int vd_lost_range(struct vd_maps *maps, unsigned int index, struct vd_lost_range *range)
{
	struct vd_lost *lost = &maps->lost;
	int r = -ENOENT;

	spin_lock(&lost->lock);
	for (unsigned int i = 0; i < lost->count && r; i++) {
		const struct vd_lost_run *run = &lost->runs[i];
		const struct vd_map *map = run->map;

		if (!READ_ONCE(map->owner) || index--)
			continue;
		range->map = map->id;
		range->disk = map->disk;
		range->snapshot = map->kind == VD_MAP_SNAPSHOT ? map->generation : vd_gen(0);
		range->offset = run->first << VD_BLOCK_SHIFT;
		range->length = min(run->end << VD_BLOCK_SHIFT,
				    READ_ONCE(map->size)) - range->offset;
		r = 0;
	}
	spin_unlock(&lost->lock);
	return r;
}

void vd_lost_decode(struct vd_maps *maps, const struct vd_disk_super *super)
{
	const struct vd_disk_lost *raw;
	struct vd_map *map;

	maps->lost.more = le32_to_cpu(super->flags) & VD_FLAG_MORE_LOST;
	for (raw = super->lost; raw < super->lost + le16_to_cpu(super->nr_lost); raw++) {
		map = vd_map_find(maps, vd_map_id(le64_to_cpu(raw->map)));
		if (map)
			add(maps, map, le64_to_cpu(raw->first), le64_to_cpu(raw->count));
		else
			maps->lost.more = true;
	}
}

void vd_lost_encode(struct vd_maps *maps, struct vd_disk_super *super)
{
	struct vd_lost *lost = &maps->lost;

	memset(super->lost, 0, sizeof(super->lost));
	spin_lock(&lost->lock);
	for (unsigned int i = 0; i < lost->count; i++) {
		super->lost[i].map = cpu_to_le64(vd_map_number(lost->runs[i].map->id));
		super->lost[i].first = cpu_to_le64(lost->runs[i].first);
		super->lost[i].count = cpu_to_le64(lost->runs[i].end - lost->runs[i].first);
	}
	super->nr_lost = cpu_to_le16(lost->count);
	if (vd_lost_has_unlisted(lost))
		super->flags |= cpu_to_le32(VD_FLAG_MORE_LOST);
	spin_unlock(&lost->lock);
}
