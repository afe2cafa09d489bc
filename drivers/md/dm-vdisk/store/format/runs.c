// SPDX-License-Identifier: GPL-2.0
#include <linux/bitmap.h>
#include <linux/sort.h>

#include "format.h"

#define MIN_CAPACITY	512
#define MAX_CAPACITY	(1UL << 27)

static u64 start_of(const struct vd_runs *runs, size_t i)
{
	return vd_addr_number(vd_runs_addr(runs, i));
}

static u64 end_of(const struct vd_runs *runs, size_t i)
{
	return start_of(runs, i) + vd_runs_count(runs, i);
}

int vd_runs_reserve(struct vd_runs *runs, size_t capacity)
{
	u64 *words;

	if (capacity <= runs->capacity)
		return 0;
	if (capacity > MAX_CAPACITY)
		return -ENOMEM;
	words = kvmalloc_array(capacity, sizeof(*words), GFP_NOIO);
	if (!words)
		return -ENOMEM;
	if (runs->count)
		memcpy(words, runs->words, runs->count * sizeof(*words));
	kvfree(runs->words);
	runs->words = words;
	runs->capacity = capacity;
	return 0;
}

void vd_runs_reset(struct vd_runs *runs)
{
	runs->count = 0;
	runs->blocks = 0;
}

void vd_runs_exit(struct vd_runs *runs)
{
	kvfree(runs->words);
	*runs = (struct vd_runs){};
}

void vd_runs_push(struct vd_runs *runs, vd_addr_t addr, unsigned int count)
{
	if (runs->count == runs->capacity &&
	    vd_runs_reserve(runs, max_t(size_t, 2 * runs->capacity, MIN_CAPACITY))) {
		runs->overflow = true;
		return;
	}
	runs->words[runs->count++] = vd_addr_number(addr) << VD_RUN_COUNT_BITS | count;
	runs->blocks += count;
}

static bool extend(struct vd_runs *runs, size_t i, u64 start, u64 count)
{
	if (end_of(runs, i) != start || vd_runs_count(runs, i) + count > VD_RUN_MAX_COUNT)
		return false;
	runs->words[i] += count;
	runs->blocks += count;
	return true;
}

void vd_runs_add(struct vd_runs *runs, vd_addr_t addr, u64 count)
{
	/* Callers add the two copies of each block in turn, so either of the last two may grow. */
	for (size_t back = 1; back <= 2 && back <= runs->count; back++)
		if (extend(runs, runs->count - back, vd_addr_number(addr), count))
			return;

	while (count) {
		unsigned int piece = min_t(u64, count, VD_RUN_MAX_COUNT);

		vd_runs_push(runs, addr, piece);
		addr = vd_addr_add(addr, piece);
		count -= piece;
	}
}

void vd_runs_add_ptr(struct vd_runs *runs, const struct vd_ptr *ptr)
{
	for (unsigned int copy = 0; copy < 2; copy++)
		if (vd_ptr_owns(ptr, copy))
			vd_runs_add(runs, ptr->addr[copy], 1);
}

void vd_runs_move(struct vd_runs *runs, struct vd_runs *from)
{
	struct vd_run run;

	while ((run = vd_runs_pop(from)).count)
		vd_runs_add(runs, run.addr, run.count);
}

struct vd_run vd_runs_pop(struct vd_runs *runs)
{
	struct vd_run run = {};

	if (runs->count) {
		run.addr = vd_runs_addr(runs, --runs->count);
		run.count = vd_runs_count(runs, runs->count);
		runs->blocks -= run.count;
	}
	return run;
}

static int compare_runs(const void *a, const void *b)
{
	return (*(const u64 *)a > *(const u64 *)b) - (*(const u64 *)a < *(const u64 *)b);
}

void vd_runs_sort(struct vd_runs *runs)
{
	size_t count = runs->count, i;
	u64 covered = 0;

	if (!count)
		return;
	sort(runs->words, count, sizeof(*runs->words), compare_runs, NULL);

	vd_runs_reset(runs);
	for (i = 0; i < count; i++) {
		u64 start = max(start_of(runs, i), covered);
		u64 end = end_of(runs, i);

		if (end <= start)
			continue;
		if (!runs->count || !extend(runs, runs->count - 1, start, end - start))
			vd_runs_push(runs, vd_addr_from(start), end - start);
		covered = end;
	}
}

/* The first run that ends after @from. */
static size_t seek(const struct vd_runs *runs, u64 from)
{
	size_t low = 0, high = runs->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (end_of(runs, middle) > from)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

u64 vd_runs_next(const struct vd_runs *runs, vd_addr_t from)
{
	size_t i = seek(runs, vd_addr_number(from));

	return i < runs->count ? max(start_of(runs, i), vd_addr_number(from)) : U64_MAX;
}

void vd_runs_apply(const struct vd_runs *runs, vd_addr_t first, unsigned long *bitmap, bool set)
{
	u64 base = vd_addr_number(first), limit = base + VD_GROUP_BLOCKS;
	size_t i;

	for (i = seek(runs, base); i < runs->count && start_of(runs, i) < limit; i++) {
		u64 start = max(start_of(runs, i), base);
		u64 end = min(end_of(runs, i), limit);

		if (set)
			bitmap_set(bitmap, start - base, end - start);
		else
			bitmap_clear(bitmap, start - base, end - start);
	}
}
