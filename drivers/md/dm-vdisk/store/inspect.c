// SPDX-License-Identifier: GPL-2.0
#include "inspect.h"
#include "parts.h"

static int inspect_member(struct vd_store *store, unsigned int index, unsigned int copy,
			  int (*visit)(void *context, const struct vd_area *area), void *context)
{
	const struct vd_member *member = &store->devices.members[index];
	u64 start = copy ? member->geometry->far : 0;
	struct vd_area areas[] = {
		{ VD_KIND_SUPERBLOCK, copy,
		  vd_addr(index, vd_super_block(member->geometry->far, member->places[copy])), 1,
		  member->damaged >> copy & 1 },
		{ VD_KIND_PROPERTIES, copy, vd_addr(index, start + VD_PROPERTIES_START),
		  VD_PROPERTIES_BLOCKS },
		{ VD_KIND_KEYS, copy, vd_addr(index, start + VD_KEYS_START), VD_KEYS_BLOCKS },
	};
	int r = 0;

	for (unsigned int i = 0; i < ARRAY_SIZE(areas) && !r; i++)
		r = visit(context, &areas[i]);
	return r;
}

int vd_inspect_areas(struct vd_store *store,
		     int (*visit)(void *context, const struct vd_area *area), void *context)
{
	const struct vd_log *log = &store->commit.log;
	int r = 0;

	for (unsigned int i = 0; i < 2 * store->devices.nr_members && !r; i++)
		if (!vd_member_is_gap(&store->devices.members[i / 2]))
			r = inspect_member(store, i / 2, i % 2, visit, context);
	for (unsigned int i = 0; i < 2 && !r; i++)
		r = visit(context, &(struct vd_area){
			VD_KIND_LOG, i, log->place.address[i], log->place.blocks, log->damaged[i]
		});
	return r;
}

static int walk_between(struct vd_store *store, struct vd_walk *walk, u64 from, u64 until)
{
	int r = 0;

	walk->cursor = (struct vd_cursor){ .after = from };
	walk->damaged = false;
	while (!r && walk->cursor.after < until)
		r = vd_walk_step(&store->maps, walk);
	return r;
}

int vd_inspect_blocks(struct vd_store *store, vd_visit_fn visit, void *context)
{
	struct vd_walk *walk = kzalloc(sizeof(*walk), GFP_KERNEL);
	int r;

	if (!walk)
		return -ENOMEM;
	walk->visit = visit;
	walk->context = context;
	vd_checkpoints_lock(&store->commit);
	r = walk_between(store, walk, VD_WALK_TABLE, VD_WALK_END) ?:
	    vd_walk_journal(&store->maps, walk) ?: walk_between(store, walk, 0, VD_WALK_TABLE) ?:
	    vd_walk_buffer(&store->maps, walk);
	vd_checkpoints_unlock(&store->commit);
	kfree(walk);
	return r;
}

static int inspect_group(struct vd_store *store, vd_addr_t first,
			 int (*visit)(void *context, vd_addr_t addr, u64 count), void *context)
{
	DECLARE_BITMAP(bitmap, VD_GROUP_BLOCKS);
	unsigned long start, end = 0;
	int r = vd_space_bitmap(&store->space, first, bitmap);

	vd_runs_apply(&store->maps.deltas.taken, first, bitmap, true);
	vd_runs_apply(&store->maps.deltas.freed, first, bitmap, false);
	while (!r && (start = find_next_bit(bitmap, VD_GROUP_BLOCKS, end)) < VD_GROUP_BLOCKS) {
		end = find_next_zero_bit(bitmap, VD_GROUP_BLOCKS, start);
		r = visit(context, vd_addr_from(vd_addr_number(first) + start), end - start);
	}
	return r;
}

static int inspect_used(struct vd_store *store, unsigned int member,
			int (*visit)(void *context, vd_addr_t addr, u64 count), void *context)
{
	u64 end = store->format.geometry[member].blocks, base = vd_addr_number(vd_addr(member, 0));
	u64 block, logged;
	int r = 0;

	for (block = 0; block < end && !r; block += VD_GROUP_BLOCKS) {
		logged = vd_runs_next(&store->maps.deltas.taken, vd_addr(member, block)) - base;
		r = vd_space_find(&store->space, member, &block, end, 0);
		block = min(block, logged);
		if (r || block >= end)
			break;
		block = rounddown(block, VD_GROUP_BLOCKS);
		r = inspect_group(store, vd_addr(member, block), visit, context);
	}
	return r;
}

int vd_inspect_used(struct vd_store *store,
		    int (*visit)(void *context, vd_addr_t addr, u64 count), void *context)
{
	int r = 0;

	vd_checkpoints_lock(&store->commit);
	vd_runs_sort(&store->maps.deltas.taken);
	vd_runs_sort(&store->maps.deltas.freed);
	for (unsigned int member = 0; member < store->devices.nr_members && !r; member++)
		r = inspect_used(store, member, visit, context);
	vd_checkpoints_unlock(&store->commit);
	return r;
}

struct tally {
	struct vd_maps *maps;
	bool hidden;
};

static int count_block(void *context, const struct vd_block *block)
{
	struct tally *tally = context;

	tally->hidden |= block->error || block->ptr.type == VD_PTR_LOST || block->ptr.suspect;
	if (vd_pos_kind(block->pos) == VD_KIND_MAP || block->pos.type == VD_TYPE_DATA)
		vd_map_find(tally->maps, block->map)->counted += vd_ptr_blocks(&block->ptr);
	return 0;
}

static void count_unwalked(struct vd_maps *maps)
{
	struct vd_map *victim = maps->merge.victim, *heir = victim ? vd_map_heir(victim) : NULL;
	struct vd_node *node;

	for (unsigned int level = 1; level <= VD_MAX_HEIGHT; level++)
		list_for_each_entry(node, &maps->levels[level], link)
			maps->registry.disks[node->pos.writer]->counted += 2;

	/* Behind the cursor, a walk finds in the heir what still counts for the victim. */
	if (heir) {
		heir->counted += victim->counted - victim->now.share;
		victim->counted = victim->now.share;
	}
}

int vd_inspect_shares(struct vd_store *store, bool fix, u64 *wrong)
{
	struct vd_maps *maps = &store->maps;
	struct tally tally = { maps, maps->leaked || maps->estimated };
	unsigned int i;
	int r;

	*wrong = 0;
	if (maps->catalog.plain)
		return 0;
	for (i = 0; i < maps->registry.count; i++)
		maps->registry.order[i]->counted = 0;
	r = vd_inspect_blocks(store, count_block, &tally);
	if (r || (tally.hidden && !fix))
		return r;

	vd_maps_lock(maps);
	count_unwalked(maps);
	for (i = 0; i < maps->registry.count; i++) {
		struct vd_map *map = maps->registry.order[i];

		*wrong += map->counted != map->now.share;
		if (fix && map->counted != map->now.share)
			vd_map_charge(maps, map, map->counted - map->now.share);
	}
	maps->estimated &= !fix;
	vd_maps_unlock(maps);
	return 0;
}

static int read_copy(struct vd_store *store, const struct vd_block *block, unsigned int copy,
		     void *scratch)
{
	return vd_copy_read(&store->devices, &block->ptr, block->pos, copy, 0, VD_READ_TRIES,
			    scratch, scratch + VD_BLOCK_SIZE);
}

int vd_block_test(struct vd_store *store, const struct vd_block *block, unsigned int copy)
{
	void *scratch = mempool_alloc(&store->devices.scratch, GFP_KERNEL);
	int r = read_copy(store, block, copy, scratch);

	mempool_free(scratch, &store->devices.scratch);
	return r;
}

int vd_block_mend(struct vd_store *store, const struct vd_block *block, unsigned int copy)
{
	struct vd_device *device = vd_copy_device(&store->devices, &block->ptr, copy);
	void *scratch;
	int r;

	if (!device || !vd_ptr_owns(&block->ptr, copy))
		return device || !block->ptr.addr[copy] ? -ENOENT : -ENODEV;

	scratch = mempool_alloc(&store->devices.scratch, GFP_KERNEL);
	r = read_copy(store, block, !copy, scratch) ?:
	    vd_device_rw(device, VD_WRITE, vd_pos_kind(block->pos), copy,
			 vd_addr_block(block->ptr.addr[copy]), 1, scratch);
	mempool_free(scratch, &store->devices.scratch);
	atomic64_inc(&store->devices.members[vd_addr_member(block->ptr.addr[copy])].written);
	return r;
}

void vd_store_accept_missing(struct vd_store *store)
{
	store->devices.plan.incomplete = false;
}

static int add_runs(struct vd_store *store, struct vd_runs *runs, const struct vd_run *list,
		    size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (!vd_addr_usable(&store->format, list[i].addr, list[i].count))
			return -EINVAL;
		vd_runs_add(runs, list[i].addr, list[i].count);
	}
	return runs->overflow ? -ENOMEM : 0;
}

int vd_space_rebuild(struct vd_store *store, const struct vd_run *used, size_t nr_used,
		     const struct vd_run *avoid, size_t nr_avoid)
{
	struct vd_deltas *deltas = &store->maps.deltas;
	int r;

	if (store->base.started)
		return -EBUSY;
	store->base.salvaged |= VD_SALVAGED_SPACE;

	/* The last checkpoint still refers to the blocks that the replay has freed. */
	swap(store->space.alloc.avoid, deltas->freed);
	vd_runs_reset(&deltas->freed);
	vd_runs_reset(&deltas->taken);
	vd_catalog_list_blocks(&store->maps.catalog, &store->space.alloc.avoid);
	memset(store->space.roots.entries, 0, sizeof(store->space.roots.entries));
	store->space.roots.blocks = 0;
	store->maps.index_blocks = 0;

	r = add_runs(store, &store->space.alloc.avoid, avoid, nr_avoid) ?:
	    add_runs(store, &deltas->taken, used, nr_used) ?: vd_maps_recount(&store->maps);
	if (r)
		return r;
	store->base.salvaged &= ~(VD_SALVAGED_SPACE | VD_SALVAGED_SNAPSHOTS);
	store->space.damaged = false;
	store->maps.leaked = false;
	return 0;
}

int vd_page_rewrite(struct vd_store *store, vd_map_t id, struct vd_pos pos)
{
	struct vd_map *disk = vd_find_disk(store, id, NULL);

	return PTR_ERR_OR_ZERO(disk) ?: vd_apply_rewrite(&store->commit, disk, pos);
}

const struct vd_format *vd_inspect_format(struct vd_store *store)
{
	return &store->format;
}

void vd_store_set_lost(struct vd_store *store, const struct vd_lost_range *ranges, size_t count)
{
	vd_lost_clear(&store->maps);
	for (; count--; ranges++)
		vd_lost_add(&store->maps, vd_map_find(&store->maps, ranges->map),
			    ranges->offset >> VD_BLOCK_SHIFT,
			    DIV_ROUND_UP(ranges->length, VD_BLOCK_SIZE));
}
