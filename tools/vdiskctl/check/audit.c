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
	[FOUND_LOST_BLOCKS] = { "lost_blocks", "chunks or map pages with no good copy" },
	[FOUND_WRONG_SHARES] = { "wrong_shares", "disks or snapshots whose space is counted wrongly" },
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
	block_set_free(&audit->orphans);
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
	struct flaw flaw = { block->map, block->pos, block->chunks, lost, block->dropped, lost,
			     block->ptr.type == VD_PTR_LOST };
	struct flaw *last = audit->nr_flaws ? &audit->flaws[audit->nr_flaws - 1] : NULL;
	struct flaw *flaws;

	if (last && lost && last->lost && !last->pos.level && !flaw.pos.level &&
	    last->map == flaw.map &&
	    last->pos.first + last->chunks == flaw.pos.first) {
		last->chunks += flaw.chunks;
		last->blocks++;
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
	/* It is still owned, but nothing will read it again. */
	if (block->replaced)
		return 0;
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

	if (block->orphaned && block_set_has(&audit->orphans, addr))
		return;
	if (block->orphaned)
		block_set_add(&audit->orphans, addr);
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
		audit->findings.nr_chunks += kind == VD_KIND_DATA && !block->replaced;
		audit->findings.nr_pages += kind != VD_KIND_DATA;
		for (unsigned int copy = 0; copy < 2; copy++)
			errors[copy] = test_copy(audit, block, copy);
		if (errors[0] == -ENOMEM || errors[1] == -ENOMEM)
			return -ENOMEM;
	}
	for (unsigned int copy = 0; copy < 2; copy++)
		audit_copy(audit, block, copy, errors);

	if (block->replaced)
		return 0;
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
	if (kind == VD_KIND_LOG) {
		count[FOUND_LOST_LOG] |= lost;
		return 0;
	}
	if (lost && kind == VD_KIND_MAP && block->ptr.type == VD_PTR_BLOCK)
		audit->walked_all = false;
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
		vd_inspect_blocks(audit->store, audit_block, audit) ?: audit_space(audit) ?:
		audit_name_losses(audit) ?:
		vd_inspect_shares(audit->store, false, &count[FOUND_WRONG_SHARES]);

	if (audit->owned.incomplete || audit->index.incomplete || audit->recorded.incomplete ||
	    audit->shared.incomplete || audit->suspect.incomplete || audit->vouched.incomplete ||
	    audit->mendable.incomplete || audit->orphans.incomplete)
		return -ENOMEM;
	return error;
}
