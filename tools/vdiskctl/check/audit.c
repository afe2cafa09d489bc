// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "audit.h"
#include "cli/array.h"

const struct finding_name finding_names[NR_FINDINGS] = {
	[FOUND_BAD_COPIES] = { "bad_copies", "damaged copies of data or pages" },
	[FOUND_BAD_AREAS] = { "bad_headers", "damaged copies of headers or of the log" },
	[FOUND_MISSING_COPIES] = { "missing_copies", "copies on a device that is out" },
	[FOUND_BAD_POINTERS] = { "bad_pointers", "pointers with a wrong address" },
	[FOUND_SHARED] = { "shared_blocks", "blocks with two owners" },
	[FOUND_UNRECORDED] = { "unrecorded_blocks", "blocks in use that count as free" },
	[FOUND_LEAKED] = { "leaked_blocks", "free blocks that count as used" },
	[FOUND_LOST_INDEX] = { "lost_space_index", "space index with no good copy" },
	[FOUND_LOST_LOG] = { "lost_log", "gap in the log; writes flushed after it are lost" },
	[FOUND_LOST_SNAPSHOTS] = { "lost_snapshots", "gap in the table of snapshots" },
	[FOUND_LOST_BLOCKS] = { "lost_blocks", "sectors or map pages with no good copy" },
};

bool findings_clean(const struct findings *findings)
{
	return !memchr_inv(findings->count, 0, sizeof(findings->count));
}

bool findings_forbid_writes(const struct findings *findings)
{
	const u64 *count = findings->count;

	return count[FOUND_SHARED] || count[FOUND_UNRECORDED] || count[FOUND_LOST_INDEX];
}

void audit_free(struct audit *audit)
{
	block_set_free(&audit->owned);
	block_set_free(&audit->index);
	block_set_free(&audit->recorded);
	block_set_free(&audit->shared);
	block_set_free(&audit->suspect);
	block_set_free(&audit->vouched);
	block_set_free(&audit->mendable);
	free(audit->lost);
	free(audit->flaws);
	*audit = (struct audit){ .store = audit->store, .in_doubt = audit->in_doubt };
}

static int audit_area(void *context, const struct vd_area *area)
{
	struct findings *findings = context;

	findings->count[FOUND_BAD_AREAS] += area->bad;
	findings->bad[vd_addr_member(area->addr)] += area->bad;
	return 0;
}

static void claim(struct audit *audit, struct block_set *set, vd_addr_t addr)
{
	if (block_set_has(&audit->owned, addr) || block_set_has(&audit->index, addr))
		block_set_add(&audit->shared, addr);
	block_set_add(set, addr);
}

static int add_flaw(struct audit *audit, const struct vd_block *block, bool lost)
{
	struct flaw flaw = { block->snapshot, block->pos, block->chunks, lost,
			     block->ptr.type == VD_PTR_LOST };
	struct flaw *last = audit->nr_flaws ? &audit->flaws[audit->nr_flaws - 1] : NULL;
	struct flaw *flaws;

	if (last && lost && last->lost && !last->pos.level && !flaw.pos.level &&
	    last->snapshot == flaw.snapshot &&
	    last->pos.first + last->chunks == flaw.pos.first) {
		last->chunks += flaw.chunks;
		return 0;
	}
	flaws = growarray(audit->flaws, audit->nr_flaws, sizeof(*flaws));
	if (!flaws)
		return -ENOMEM;
	audit->flaws = flaws;
	flaws[audit->nr_flaws++] = flaw;
	return 0;
}

static int test_copy(struct audit *audit, const struct vd_block *block, unsigned int copy)
{
	if (!block->ptr.addr[copy])
		return -ENOENT;
	if (block->pos.type == VD_TYPE_DATA && audit->in_doubt &&
	    !audit->in_doubt(audit, block->ptr.addr[copy]))
		return 0;
	return vd_block_test(audit->store, block, copy);
}

static void audit_copy(struct audit *audit, const struct vd_block *block, unsigned int copy,
		       const int errors[2])
{
	bool in_index = vd_pos_kind(block->pos) == VD_KIND_SPACE;
	struct findings *findings = &audit->findings;
	vd_addr_t addr = block->ptr.addr[copy];

	if (block->spare[copy])
		claim(audit, &audit->index, block->spare[copy]);
	if (!addr)
		return;
	if (block->ptr.suspect & BIT(copy)) {
		block_set_add(&audit->suspect, addr);
		if (!errors[copy] && !in_index)
			block_set_add(&audit->vouched, addr);
		return;
	}

	claim(audit, in_index ? &audit->index : &audit->owned, addr);
	if (errors[copy] == -ENODEV) {
		findings->count[FOUND_MISSING_COPIES]++;
	} else if (errors[copy]) {
		findings->bad[vd_addr_member(addr)]++;
		if (!errors[!copy]) {
			findings->count[FOUND_BAD_COPIES]++;
			block_set_add(&audit->mendable, addr);
		}
	}
}

static int audit_block(void *context, const struct vd_block *block)
{
	enum vd_kind kind = vd_pos_kind(block->pos);
	struct audit *audit = context;
	u64 *count = audit->findings.count;
	int errors[2] = { -ENOENT, -ENOENT };
	bool lost;

	if (block->ptr.type == VD_PTR_BLOCK) {
		audit->findings.nr_chunks += kind == VD_KIND_DATA;
		audit->findings.nr_pages += kind != VD_KIND_DATA;
		for (unsigned int copy = 0; copy < 2; copy++)
			errors[copy] = test_copy(audit, block, copy);
		if (errors[0] == -ENOMEM || errors[1] == -ENOMEM)
			return -ENOMEM;
	}
	for (unsigned int copy = 0; copy < 2; copy++)
		audit_copy(audit, block, copy, errors);

	lost = block->error || (errors[0] && errors[1]);
	count[FOUND_BAD_POINTERS] += block->ptr.suspect && !lost;
	if (!lost && !block->ptr.suspect)
		return 0;

	if (kind == VD_KIND_SPACE) {
		count[FOUND_LOST_INDEX] |= lost;
		return 0;
	}
	if (kind == VD_KIND_SNAPSHOTS) {
		count[FOUND_LOST_SNAPSHOTS] |= lost;
		return 0;
	}
	if (lost && kind == VD_KIND_MAP && block->ptr.type == VD_PTR_BLOCK)
		audit->walked_all = false;
	if (block->dropped)
		return 0;
	count[FOUND_LOST_BLOCKS] += lost;
	return add_flaw(audit, block, lost);
}

static int record_run(void *context, vd_addr_t addr, u64 count)
{
	struct audit *audit = context;

	for (u64 i = 0; i < count; i++)
		block_set_add(&audit->recorded, vd_addr_add(addr, i));
	return 0;
}

static u64 count_unrecorded(const struct audit *audit, const struct block_set *set)
{
	u64 count = 0;

	block_set_for_each(addr, set)
		count += !block_set_has(&audit->recorded, addr);
	return count;
}

static int audit_space(struct audit *audit)
{
	u64 *count = audit->findings.count;
	int error = vd_inspect_used(audit->store, record_run, audit);

	if (error == -ENOMEM)
		return error;
	count[FOUND_SHARED] = audit->shared.count;
	count[FOUND_LOST_INDEX] |= error != 0;
	if (count[FOUND_LOST_INDEX])
		return 0;

	count[FOUND_UNRECORDED] = count_unrecorded(audit, &audit->owned) +
				  count_unrecorded(audit, &audit->index);
	if (!audit->walked_all)
		return 0;
	block_set_for_each(addr, &audit->recorded)
		count[FOUND_LEAKED] += !block_set_has(&audit->owned, addr) &&
				       !block_set_has(&audit->index, addr) &&
				       !block_set_has(&audit->vouched, addr);
	return 0;
}

static int add_lost(struct audit *audit, vd_gen_t snapshot, u64 offset, u64 length)
{
	struct vd_lost_range *lost = growarray(audit->lost, audit->nr_lost, sizeof(*lost));

	if (!lost)
		return -ENOMEM;
	audit->lost = lost;
	lost[audit->nr_lost++] = (struct vd_lost_range){ snapshot, offset, length };
	return 0;
}

/* How far from @offset on the disk does, or does not, share what @snapshot has. */
static bool is_inherited(struct vd_store *store, vd_gen_t snapshot, u64 offset, u64 *length)
{
	enum vd_extent_type type;

	if (!vd_extent(store, VD_LIVE, snapshot, offset, &type, length) && *length)
		return type == VD_EXTENT_UNCHANGED;
	*length = VD_BLOCK_SIZE;
	return false;
}

bool flaw_is_live(struct vd_store *store, const struct flaw *flaw)
{
	u64 length;

	return flaw->snapshot == VD_LIVE ||
	       is_inherited(store, flaw->snapshot, flaw->pos.first << VD_BLOCK_SHIFT, &length);
}

/* A lost page of a snapshot may point to chunks that the disk reaches through its own. */
static bool is_lost_on_disk(struct vd_store *store, const struct flaw *flaw, u64 offset,
			    u64 *length)
{
	enum vd_extent_type type;

	if (!flaw->pos.level)
		return is_inherited(store, flaw->snapshot, offset, length);
	if (!vd_extent(store, VD_LIVE, VD_LIVE, offset, &type, length) && *length)
		return type == VD_EXTENT_LOST;
	*length = flaw->chunks << VD_BLOCK_SHIFT;
	return true;
}

bool find_snapshot(struct vd_store *store, vd_gen_t snapshot, struct vd_snapshot_info *info)
{
	return snapshot != VD_LIVE &&
	       !vd_snapshot_next(store, vd_gen(vd_gen_number(snapshot) - 1), info);
}

/* Where @flaw ends, in bytes, within @size. */
static u64 flaw_end(const struct flaw *flaw, u64 size)
{
	u64 end = flaw->pos.first + flaw->chunks;

	return end < DIV_ROUND_UP(size, VD_BLOCK_SIZE) ? end << VD_BLOCK_SHIFT : size;
}

static int name_lost(struct audit *audit, const struct flaw *flaw, u64 disk_size)
{
	struct vd_snapshot_info info;
	bool in_snapshot = find_snapshot(audit->store, flaw->snapshot, &info);
	u64 end = flaw_end(flaw, in_snapshot ? info.size : disk_size);
	u64 offset = flaw->pos.first << VD_BLOCK_SHIFT, length;
	int error = offset < end ? add_lost(audit, flaw->snapshot, offset, end - offset) : 0;

	if (!in_snapshot)
		return error;
	for (end = flaw_end(flaw, disk_size); !error && offset < end; offset += length)
		if (is_lost_on_disk(audit->store, flaw, offset, &length))
			error = add_lost(audit, VD_LIVE, offset, min(length, end - offset));
	return error;
}

static int compare_ranges(const void *left, const void *right)
{
	const struct vd_lost_range *a = left, *b = right;

	if (a->snapshot != b->snapshot)
		return vd_gen_after(a->snapshot, b->snapshot) ? 1 : -1;
	return (a->offset > b->offset) - (a->offset < b->offset);
}

static void join_lost(struct audit *audit)
{
	struct vd_lost_range *last = audit->lost;

	if (!audit->nr_lost)
		return;
	qsort(audit->lost, audit->nr_lost, sizeof(*last), compare_ranges);
	for (const struct vd_lost_range *next = last + 1; next < audit->lost + audit->nr_lost;
	     next++) {
		if (next->snapshot == last->snapshot && next->offset <= last->offset + last->length)
			last->length = max(last->length,
					   next->offset + next->length - last->offset);
		else
			*++last = *next;
	}
	audit->nr_lost = last + 1 - audit->lost;
}

int audit_run(struct audit *audit)
{
	u64 *count = audit->findings.count;
	struct vd_status status;
	int error;

	audit_free(audit);
	vd_store_status(audit->store, &status);
	count[FOUND_LOST_LOG] = !!(status.salvaged & VD_SALVAGED_LOG);
	count[FOUND_LOST_INDEX] = !!(status.salvaged & VD_SALVAGED_SPACE);
	count[FOUND_LOST_SNAPSHOTS] = !!(status.salvaged & VD_SALVAGED_SNAPSHOTS);
	audit->walked_all = true;

	error = vd_inspect_areas(audit->store, audit_area, &audit->findings) ?:
		vd_inspect_blocks(audit->store, audit_block, audit) ?: audit_space(audit);
	for (size_t i = 0; !error && i < audit->nr_flaws; i++)
		if (audit->flaws[i].lost)
			error = name_lost(audit, &audit->flaws[i], status.size);
	join_lost(audit);

	if (audit->owned.incomplete || audit->index.incomplete || audit->recorded.incomplete ||
	    audit->shared.incomplete || audit->suspect.incomplete || audit->vouched.incomplete ||
	    audit->mendable.incomplete)
		return -ENOMEM;
	return error;
}
