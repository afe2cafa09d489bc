// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "cli/array.h"
#include "repair.h"

/* Rewriting a pointer leaks what it should have named, which only the next round can see. */
#define MAX_ROUNDS 4

/* How often an audit is repeated, on devices that do not give the same answer twice. */
#define MAX_REPEATS 4

struct runs {
	struct vd_run *list;
	size_t count;
};

static int mend_block(void *context, const struct vd_block *block)
{
	struct audit *audit = context;

	for (unsigned int copy = 0; copy < 2; copy++) {
		vd_addr_t addr = block->ptr.addr[copy];

		/* A copy that cannot be written shows up again in the next audit. */
		if (addr && !(block->ptr.suspect & BIT(copy)) &&
		    block_set_has(&audit->mendable, addr) && !block_set_has(&audit->shared, addr) &&
		    !block_set_has(&audit->vouched, addr))
			vd_block_mend(audit->store, block, copy);
	}
	return 0;
}

static int mend_copies(struct audit *audit, const struct vd_status *status)
{
	int error;

	if (!audit->mendable.count)
		return 0;
	error = vd_inspect_blocks(audit->store, mend_block, audit);
	for (unsigned int i = 0; !error && i < status->nr_devices; i++)
		if (status->devices[i].device && audit->findings.bad[i])
			error = vd_device_flush(status->devices[i].device);
	return error;
}

static int list_runs(const struct block_set *set, struct runs *runs)
{
	if (set->incomplete)
		return -ENOMEM;
	block_set_for_each(addr, set) {
		struct vd_run *list = runs->list;
		size_t count = runs->count;

		if (count && vd_addr_add(list[count - 1].addr, list[count - 1].count) == addr) {
			list[count - 1].count++;
			continue;
		}
		list = growarray(list, count, sizeof(*list));
		if (!list)
			return -ENOMEM;
		list[count] = (struct vd_run){ addr, 1 };
		*runs = (struct runs){ list, count + 1 };
	}
	return 0;
}

static void keep(struct audit *audit, struct block_set *used, const struct block_set *set)
{
	block_set_for_each(addr, set)
		if (!block_set_has(&audit->index, addr))
			block_set_add(used, addr);
}

static int rebuild_index(struct audit *audit)
{
	struct block_set used = {}, avoid = {};
	struct runs used_runs = {}, avoid_runs = {};
	int error;

	keep(audit, &used, &audit->owned);
	keep(audit, &used, &audit->vouched);
	if (!audit->walked_all)
		keep(audit, &used, &audit->recorded);
	keep(audit, &avoid, &audit->suspect);
	block_set_for_each(addr, &audit->index)
		block_set_add(&avoid, addr);

	error = list_runs(&used, &used_runs) ?: list_runs(&avoid, &avoid_runs) ?:
		vd_space_rebuild(audit->store, used_runs.list, used_runs.count, avoid_runs.list,
				 avoid_runs.count);
	free(used_runs.list);
	free(avoid_runs.list);
	block_set_free(&used);
	block_set_free(&avoid);
	return error;
}

static int rewrite_chunk(struct vd_store *store, const struct vd_disk_info *disk, u64 chunk)
{
	u64 offset = chunk << VD_BLOCK_SHIFT;
	u64 length = min_t(u64, VD_BLOCK_SIZE, disk->size - offset);
	u8 data[VD_BLOCK_SIZE] __aligned(VD_BLOCK_SIZE);

	if (offset >= disk->size)
		return 0;
	return vd_read(store, disk->map, data, length, offset) ?:
	       vd_write(store, disk->map, data, length, offset);
}

/* A lost chunk needs nothing: a write makes it good. Snapshots are never rewritten. */
static bool needs_rewriting(struct vd_store *store, const struct flaw *flaw, vd_map_t disk)
{
	return (!flaw->lost || (flaw->pos.level && !flaw->marked)) && flaw_reaches(store, flaw,
										   disk);
}

/* What fails here is left as it was, and shows up again in the next audit. */
static void rewrite_flaws(struct audit *audit)
{
	struct vd_disk_info disk = { .map = VD_NO_MAP };
	const struct flaw *flaw, *end = audit->flaws + audit->nr_flaws;

	while (!vd_disk_next(audit->store, disk.map, &disk)) {
		for (flaw = audit->flaws; flaw < end; flaw++) {
			if (!needs_rewriting(audit->store, flaw, disk.map))
				continue;
			if (flaw->pos.level)
				vd_page_rewrite(audit->store, disk.map, flaw->pos);
			else
				rewrite_chunk(audit->store, &disk, flaw->pos.first);
		}
	}
}

static void record_lost(struct audit *audit)
{
	vd_store_set_lost(audit->store, audit->lost, audit->nr_lost);
}

/* Whether the findings call for a change that a copy, were it to turn up, could not undo. */
static bool gives_up(const struct audit *audit, const struct vd_status *status)
{
	return !audit->walked_all ||
	       (status->salvaged & (VD_SALVAGED_LOG | VD_SALVAGED_SNAPSHOTS | VD_SALVAGED_MAP));
}

static bool lacks_device(const struct vd_status *status)
{
	for (unsigned int i = 0; i < status->nr_devices; i++)
		if (status->devices[i].state >= VD_DEVICE_FAILED)
			return true;
	return false;
}

static bool needs_consent(const struct audit *audit, const struct vd_status *status)
{
	if (status->salvaged & VD_SALVAGED_DEVICE)
		return gives_up(audit, status) || audit->findings.count[FOUND_LOST_BLOCKS] ||
		       !(status->flags & VD_FLAG_SPREAD);
	return lacks_device(status) && gives_up(audit, status);
}

static int repair_once(struct repair *repair)
{
	struct audit *audit = &repair->audit;
	const u64 *count = audit->findings.count;
	bool rebuild = count[FOUND_LOST_INDEX] || count[FOUND_LOST_SNAPSHOTS] ||
		       count[FOUND_UNRECORDED] || count[FOUND_LEAKED] || count[FOUND_BAD_POINTERS];
	struct vd_status status;
	u64 corrected;
	int error;

	vd_store_status(audit->store, &status);
	rebuild |= status.flags & VD_FLAG_LEAKED;
	error = mend_copies(audit, &status);
	repair->needs_consent = !repair->accept_loss && needs_consent(audit, &status);
	if (error || count[FOUND_SHARED] || repair->needs_consent)
		return error;
	if (!rebuild && !audit->nr_flaws && !count[FOUND_BAD_AREAS] && !status.salvaged &&
	    !count[FOUND_WRONG_SHARES] && !(status.flags & VD_FLAG_ESTIMATED))
		return 0;

	vd_store_accept_missing(audit->store);
	if (rebuild)
		error = rebuild_index(audit);
	error = error ?: vd_store_start(audit->store, &repair->error);
	if (error)
		return error;
	vd_store_set_space_policy(audit->store, 0, VD_DEFAULT_LOW_WATER);
	rewrite_flaws(audit);
	record_lost(audit);
	vd_inspect_shares(audit->store, true, &corrected);
	error = vd_store_stop(audit->store);
	repair->checkpointed = !error;
	return error;
}

static bool same_losses(const struct findings *a, const struct findings *b)
{
	return a->nr_pages == b->nr_pages && a->nr_chunks == b->nr_chunks &&
	       a->count[FOUND_LOST_LOG] == b->count[FOUND_LOST_LOG] &&
	       a->count[FOUND_LOST_SNAPSHOTS] == b->count[FOUND_LOST_SNAPSHOTS];
}

/* What a fault that passes has hidden from one audit, the next one sees. */
static int confirm_losses(struct repair *repair)
{
	struct audit *audit = &repair->audit;
	struct vd_status status;

	for (unsigned int repeat = 0; repeat < MAX_REPEATS; repeat++) {
		struct findings before = audit->findings;
		int error;

		vd_store_status(audit->store, &status);
		if (!gives_up(audit, &status))
			return 0;
		error = repair->reopen(repair) ?: audit_run(audit);
		if (error || same_losses(&before, &audit->findings))
			return error;
	}
	return vd_explain(&repair->error, -EIO, "Devices are unreliable",
			  "the devices give different answers each time, so nothing was given up; check them and their cables, and try again");
}

static bool has_work(const struct audit *audit)
{
	struct vd_status status;

	vd_store_status(audit->store, &status);
	return !findings_clean(&audit->findings) || status.salvaged ||
	       (status.flags & (VD_FLAG_LEAKED | VD_FLAG_ESTIMATED));
}

int repair_run(struct repair *repair)
{
	struct audit *audit = &repair->audit;

	for (unsigned int round = 0; round < MAX_ROUNDS && has_work(audit); round++) {
		int error = confirm_losses(repair);
		struct findings before = audit->findings;

		error = error ?: repair_once(repair) ?: repair->reopen(repair);
		repair->checkpointed = false;
		error = error ?: audit_run(audit);
		if (error)
			return error;
		if (!memcmp(&before, &audit->findings, sizeof(before)))
			break;
	}
	return 0;
}
