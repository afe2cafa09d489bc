// SPDX-License-Identifier: GPL-2.0
#include <linux/bitmap.h>
#include <linux/err.h>
#include <linux/kernel.h>
#include <linux/slab.h>
#include <linux/sort.h>
#include <linux/string.h>

#include "runs.h"

#define MIN_CAPACITY	512
#define MAX_CAPACITY	(1UL << 27)

static u64 start_of(const struct vd_extents *extents, size_t i)
{
	return vd_addr_number(vd_extents_addr(extents, i));
}

static u64 end_of(const struct vd_extents *extents, size_t i)
{
	return start_of(extents, i) + vd_extents_count(extents, i);
}

int vd_extents_reserve(struct vd_extents *extents, size_t capacity)
{
	u64 *runs;

	if (capacity <= extents->capacity)
		return 0;
	if (capacity > MAX_CAPACITY)
		return -ENOMEM;
	runs = kvmalloc_array(capacity, sizeof(*runs), GFP_NOIO);
	if (!runs)
		return -ENOMEM;
	if (extents->count)
		memcpy(runs, extents->runs, extents->count * sizeof(*runs));
	kvfree(extents->runs);
	extents->runs = runs;
	extents->capacity = capacity;
	return 0;
}

void vd_extents_reset(struct vd_extents *extents)
{
	extents->count = 0;
	extents->blocks = 0;
}

void vd_extents_exit(struct vd_extents *extents)
{
	kvfree(extents->runs);
	*extents = (struct vd_extents){};
}

void vd_extents_push(struct vd_extents *extents, vd_addr_t addr, unsigned int count)
{
	if (extents->count == extents->capacity &&
	    vd_extents_reserve(extents, max_t(size_t, 2 * extents->capacity, MIN_CAPACITY))) {
		extents->overflow = true;
		return;
	}
	extents->runs[extents->count++] = vd_addr_number(addr) << VD_EXTENT_COUNT_BITS | count;
	extents->blocks += count;
}

static bool extend(struct vd_extents *extents, size_t i, u64 start, u64 count)
{
	if (end_of(extents, i) != start ||
	    vd_extents_count(extents, i) + count > VD_EXTENT_MAX_COUNT)
		return false;
	extents->runs[i] += count;
	extents->blocks += count;
	return true;
}

void vd_extents_add(struct vd_extents *extents, vd_addr_t addr, u64 count)
{
	size_t back;

	/* The runs of two copies grow in turn. */
	for (back = 1; back <= 2 && back <= extents->count; back++)
		if (extend(extents, extents->count - back, vd_addr_number(addr), count))
			return;

	while (count) {
		unsigned int piece = min_t(u64, count, VD_EXTENT_MAX_COUNT);

		vd_extents_push(extents, addr, piece);
		addr = vd_addr_add(addr, piece);
		count -= piece;
	}
}

void vd_extents_add_ptr(struct vd_extents *extents, const struct vd_ptr *ptr)
{
	unsigned int copy;

	for (copy = 0; copy < 2; copy++)
		if (vd_ptr_owns(ptr, copy))
			vd_extents_add(extents, ptr->addr[copy], 1);
}

void vd_extents_move(struct vd_extents *extents, struct vd_extents *from)
{
	struct vd_run run;

	while ((run = vd_extents_pop(from)).count)
		vd_extents_add(extents, run.addr, run.count);
}

struct vd_run vd_extents_pop(struct vd_extents *extents)
{
	struct vd_run run = {};

	if (extents->count) {
		run.addr = vd_extents_addr(extents, --extents->count);
		run.count = vd_extents_count(extents, extents->count);
		extents->blocks -= run.count;
	}
	return run;
}

static int compare_runs(const void *a, const void *b)
{
	return (*(const u64 *)a > *(const u64 *)b) - (*(const u64 *)a < *(const u64 *)b);
}

void vd_extents_sort(struct vd_extents *extents)
{
	size_t count = extents->count, i;
	u64 covered = 0;

	if (!count)
		return;
	sort(extents->runs, count, sizeof(*extents->runs), compare_runs, NULL);

	vd_extents_reset(extents);
	for (i = 0; i < count; i++) {
		u64 start = max(start_of(extents, i), covered);
		u64 end = end_of(extents, i);

		if (end <= start)
			continue;
		if (!extents->count || !extend(extents, extents->count - 1, start, end - start))
			vd_extents_push(extents, vd_addr_from(start), end - start);
		covered = end;
	}
}

/* The first run that ends after @from. */
static size_t seek(const struct vd_extents *extents, u64 from)
{
	size_t low = 0, high = extents->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (end_of(extents, middle) > from)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

u64 vd_extents_next(const struct vd_extents *extents, vd_addr_t from)
{
	size_t i = seek(extents, vd_addr_number(from));

	return i < extents->count ? max(start_of(extents, i), vd_addr_number(from)) : U64_MAX;
}

void vd_extents_apply(const struct vd_extents *extents, vd_addr_t first, unsigned long *bitmap,
		      bool set)
{
	u64 base = vd_addr_number(first), limit = base + VD_GROUP_BLOCKS;
	size_t i;

	for (i = seek(extents, base); i < extents->count && start_of(extents, i) < limit; i++) {
		u64 start = max(start_of(extents, i), base);
		u64 end = min(end_of(extents, i), limit);

		if (set)
			bitmap_set(bitmap, start - base, end - start);
		else
			bitmap_clear(bitmap, start - base, end - start);
	}
}
