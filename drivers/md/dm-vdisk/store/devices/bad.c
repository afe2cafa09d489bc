// SPDX-License-Identifier: GPL-2.0
/*
 * The places where a write has failed, which the allocator avoids.
 *
 * This is only a preference. Such blocks still count as free, and are handed out
 * again when nothing else is left, so a spell of errors never shrinks the store.
 */
#include "devices.h"

static void drop(struct vd_bad *bad, unsigned int index)
{
	WRITE_ONCE(bad->reopened, bad->reopened | BIT(vd_addr_member(bad->runs[index].addr)));
	bad->count--;
	memmove(&bad->runs[index], &bad->runs[index + 1],
		(bad->count - index) * sizeof(bad->runs[0]));
}

static u64 start_of(const struct vd_run *run)
{
	return vd_addr_number(run->addr);
}

static u64 end_of(const struct vd_run *run)
{
	return start_of(run) + run->count;
}

void vd_bad_add(struct vd_devices *devices, vd_addr_t addr, u64 count)
{
	u64 left = devices->members[vd_addr_member(addr)].geometry->blocks - vd_addr_block(addr);
	u64 start = vd_addr_number(addr), end = start + min(count, left);
	struct vd_bad *bad = &devices->bad;

	spin_lock(&bad->lock);
	for (unsigned int i = bad->count; i--; ) {
		if (start_of(&bad->runs[i]) > end || end_of(&bad->runs[i]) < start)
			continue;
		start = min(start, start_of(&bad->runs[i]));
		end = max(end, end_of(&bad->runs[i]));
		drop(bad, i);
	}
	if (bad->count == VD_MAX_BAD)
		drop(bad, 0);
	bad->runs[bad->count++] = (struct vd_run){ vd_addr_from(start), end - start };
	WRITE_ONCE(bad->any, true);
	spin_unlock(&bad->lock);
}

u64 vd_bad_ahead(struct vd_devices *devices, vd_addr_t addr, u64 *count)
{
	u64 at = vd_addr_number(addr), distance = U64_MAX;
	struct vd_bad *bad = &devices->bad;
	const struct vd_run *run;

	if (likely(!READ_ONCE(bad->any)))
		return distance;
	spin_lock(&bad->lock);
	for (run = bad->runs; run < bad->runs + bad->count; run++) {
		u64 start = max(start_of(run), at);

		if (start < end_of(run) && start - at < distance) {
			distance = start - at;
			*count = end_of(run) - start;
		}
	}
	spin_unlock(&bad->lock);
	return distance;
}

u64 vd_bad_blocks(struct vd_devices *devices, unsigned int member)
{
	struct vd_bad *bad = &devices->bad;
	const struct vd_run *run;
	u64 blocks = 0;

	spin_lock(&bad->lock);
	for (run = bad->runs; run < bad->runs + bad->count; run++)
		if (vd_addr_member(run->addr) == member)
			blocks += run->count;
	spin_unlock(&bad->lock);
	return blocks;
}

void vd_bad_forget(struct vd_devices *devices, unsigned int member)
{
	struct vd_bad *bad = &devices->bad;

	spin_lock(&bad->lock);
	for (unsigned int i = bad->count; i--; )
		if (vd_addr_member(bad->runs[i].addr) == member)
			drop(bad, i);
	WRITE_ONCE(bad->any, bad->count);
	spin_unlock(&bad->lock);
}

u32 vd_bad_take_reopened(struct vd_devices *devices)
{
	u32 members = 0;

	if (unlikely(READ_ONCE(devices->bad.reopened))) {
		spin_lock(&devices->bad.lock);
		swap(members, devices->bad.reopened);
		spin_unlock(&devices->bad.lock);
	}
	return members;
}
