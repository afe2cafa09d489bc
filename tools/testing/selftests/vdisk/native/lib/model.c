// SPDX-License-Identifier: GPL-2.0
#include "model.h"

#define STAMP_BACKING	0xbacc0000U

char model_complaint[200];

/* A backing has stretches of zeros, which need not begin or end with a chunk. */
static u32 original_stamp(const struct model *model, unsigned int origin, u64 offset)
{
	if (!origin || offset >= model->backings[origin - 1]->device.size ||
	    offset / UNIT % 300 >= 200)
		return STAMP_ZEROS;
	return STAMP_BACKING + origin;
}

/* The host tells backings apart by their sizes. */
static void add_backing(struct model *model)
{
	u64 size = BACKING_WINDOWS * WINDOW_SIZE -
		   (100 * model->nr_backings + random_below(100)) * UNIT;
	struct sim_disk *backing = sim_disk_new(size);

	model->backings[model->nr_backings++] = backing;
	for (u64 offset = 0; offset < size; offset += VD_BLOCK_SIZE) {
		u8 block[VD_BLOCK_SIZE] __aligned(8);

		for (unsigned int at = 0; at < VD_BLOCK_SIZE; at += UNIT)
			pattern_fill(block + at, UNIT, offset + at,
				     original_stamp(model, model->nr_backings, offset + at));
		sim_disk_poke(backing, offset / VD_BLOCK_SIZE, block);
	}
	backing->read_only = true;
	model_change(model, 0, 0, model->nr_units, false);
}

void model_init(struct model *model, unsigned int nr_windows, u64 span, unsigned int nr_backings)
{
	u64 spare_blocks = (span - nr_windows * WINDOW_SIZE) / VD_BLOCK_SIZE;
	u64 offset = 0;

	*model = (struct model){ .nr_windows = nr_windows, .nr_units = nr_windows * WINDOW_UNITS };
	for (unsigned int i = 0; i < nr_windows; i++) {
		if (i >= BACKING_WINDOWS && chance(50)) {
			u64 gap = random_below(spare_blocks / pick(1, 2, 1000, 1000000) + 1);

			spare_blocks -= gap;
			offset += gap * VD_BLOCK_SIZE;
		}
		model->windows[i] = offset;
		offset += WINDOW_SIZE;
	}
	model_change(model, 0, 0, model->nr_units, true);
	model->doomed = allocate(model->nr_units);
	while (model->nr_backings < nr_backings)
		add_backing(model);
}

void model_free(struct model *model)
{
	while (model->nr_backings)
		sim_disk_free(model->backings[--model->nr_backings]);
	free(model->changes);
	free(model->doomed);
}

u64 model_offset(const struct model *model, u32 unit)
{
	return model->windows[unit / WINDOW_UNITS] + unit % WINDOW_UNITS * UNIT;
}

u32 model_units_within(const struct model *model, u64 size)
{
	u32 units = 0;

	for (unsigned int i = 0; i < model->nr_windows && model->windows[i] < size; i++)
		units += min(size - model->windows[i], WINDOW_SIZE) / UNIT;
	return units;
}

u32 model_contiguous(const struct model *model, u32 first, u32 count)
{
	for (u32 unit = round_up(first + 1, WINDOW_UNITS); unit < first + count;
	     unit += WINDOW_UNITS)
		if (model_offset(model, unit) != model_offset(model, unit - 1) + UNIT)
			return unit - first;
	return count;
}

u32 model_change(struct model *model, u32 writer, u32 first, u32 count, bool zeros)
{
	*append(model->changes, model->nr_changes) = (struct change){ first, count, zeros, writer };
	return model_last_change(model);
}

void model_doom(struct model *model, u64 offset, u64 length)
{
	u32 first = model_units_within(model, offset);

	memset(model->doomed + first, true, model_units_within(model, offset + length) - first);
}

void model_undoom(struct model *model)
{
	memset(model->doomed, false, model->nr_units);
}

u32 *model_new_floor(const struct model *model, unsigned int origin)
{
	u32 *floor = allocate(model->nr_units * sizeof(*floor));

	for (u32 unit = 0; unit < model->nr_units; unit++)
		floor[unit] = origin;
	return floor;
}

u32 *model_floor(const struct model *model, const u32 *floor)
{
	return duplicate(floor, model->nr_units * sizeof(*floor));
}

void model_copy_floor(const struct model *model, u32 *to, const u32 *from)
{
	memcpy(to, from, model->nr_units * sizeof(*to));
}

void model_raise_floor(const struct model *model, struct view *view, u32 later)
{
	for (u32 number = view->after + 1; number < later; number++) {
		const struct change *change = &model->changes[number];

		if (change->writer != view->writer || !change->ended || change->ended >= later)
			continue;
		for (u32 unit = change->first; unit < change->first + change->count; unit++)
			view->floor[unit] = max(view->floor[unit], number);
	}
}

static bool leaves(const struct model *model, u32 number, u32 unit, u32 stamp)
{
	const struct change *change = &model->changes[number];

	if (number <= model->nr_backings)
		return stamp == original_stamp(model, number, model_offset(model, unit));
	return unit - change->first < change->count &&
	       stamp == (change->zeros ? STAMP_ZEROS : number);
}

/* The oldest change that @view allows and that leaves @stamp in @unit. */
static bool explain(const struct model *model, const struct view *view, u32 unit, u32 stamp,
		    u32 *number)
{
	*number = view->floor[unit];
	if (leaves(model, *number, unit, stamp))
		return true;
	*number = max(*number, view->after) + 1;
	if (stamp != STAMP_ZEROS) {
		if (stamp < *number || stamp > view->ceiling)
			return false;
		*number = stamp;
	}
	for (; *number <= view->ceiling; ++*number)
		if (model->changes[*number].writer == view->writer &&
		    leaves(model, *number, unit, stamp))
			return true;
	return false;
}

bool model_allows(const struct model *model, const struct view *view, u32 first, u32 count,
		  const void *data, u32 *found)
{
	for (u32 unit = first; unit < first + count; unit++, data += UNIT) {
		u64 offset = model_offset(model, unit);
		u32 stamp = pattern_stamp(data, offset), floor = view->floor[unit], number;

		if (!explain(model, view, unit, stamp, &number)) {
			snprintf(model_complaint, sizeof(model_complaint),
				 "wrong data: byte %llu (sector %llu) has stamp %d, not %s %u or a change in %u..%u",
				 offset, offset / VD_BLOCK_SIZE, stamp,
				 model->changes[floor].zeros ? "discard" : "write", floor,
				 max(floor, view->after) + 1, view->ceiling);
			return false;
		}
		if (found)
			found[unit] = number;
	}
	return true;
}

bool model_allows_disk(const struct model *model, const struct view *view, struct vd_store *store,
		       vd_map_t map, u64 size, u32 *found)
{
	u32 units = model_units_within(model, size);
	void *data = allocate_aligned(WINDOW_SIZE);
	bool allowed = true;

	for (u32 first = 0, count; allowed && first < units; first += count) {
		u64 offset = model_offset(model, first);
		const bool *doomed;
		int error;

		/* What is doomed is read a chunk at a time, and need not be there. */
		count = min(units - first, WINDOW_UNITS - first % WINDOW_UNITS);
		doomed = memchr(model->doomed + first, true, count);
		if (doomed)
			count = doomed - model->doomed - first ?: min(count, VD_BLOCK_SIZE / UNIT);
		error = vd_read(store, map, data, count * UNIT, offset);
		if (error && model->doomed[first])
			continue;
		if (error)
			snprintf(model_complaint, sizeof(model_complaint),
				 "lost data: the window at byte %llu: %s", offset,
				 strerror(-error));
		allowed = !error && model_allows(model, view, first, count, data, found);
	}
	free(data);
	return allowed;
}
