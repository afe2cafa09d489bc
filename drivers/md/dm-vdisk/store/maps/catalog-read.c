// SPDX-License-Identifier: GPL-2.0
/*
 * Reading the catalog, and linking its maps. It reads all that it can, and notes the damage.
 * What it does about that reaches the devices only in a repair.
 */
#include <linux/sched.h>

#include "maps.h"

struct reader {
	struct vd_maps *maps;
	const struct vd_disk_super *super;
	int damage;
	struct vd_map *newest;		/* of the snapshots of a plain store so far */
	struct vd_disk_map raw;
	u8 page[VD_BLOCK_SIZE];
};

/* Reading goes on past anything but a lack of memory. Writing a page again repairs it. */
static int note(struct reader *reader, unsigned int page, int error)
{
	struct vd_catalog *catalog = &reader->maps->catalog;

	if (!error || error == -ENOMEM)
		return error;
	reader->damage = error;
	catalog->reorder |= catalog->plain;
	vd_catalog_rewrite(reader->maps, vd_catalog_pos(catalog, page));
	return 0;
}

static struct vd_map *add_plain(struct reader *reader)
{
	if (reader->newest)
		reader->raw.parent = cpu_to_le64(vd_map_number(reader->newest->id));
	return vd_slot_decode(reader->maps, &reader->raw);
}

static struct vd_map *add_plain_snapshot(struct reader *reader, const struct vd_disk_snapshot *raw)
{
	struct vd_map *map;

	if (!vd_size_may_follow(reader->maps, le64_to_cpu(reader->super->size),
				 le64_to_cpu(raw->size)) ||
	    (reader->newest &&
	     le64_to_cpu(raw->generation) <= vd_gen_number(reader->newest->generation)))
		return ERR_PTR(-EUCLEAN);

	vd_slot_of_plain_disk(reader->super, &reader->raw);
	vd_slot_of_plain_snapshot(raw, &reader->raw);
	map = add_plain(reader);
	if (!IS_ERR(map))
		reader->newest = map;
	return map;
}

static int read_slot(struct reader *reader, unsigned int slot, const struct vd_disk_map *raw)
{
	struct vd_catalog *catalog = &reader->maps->catalog;
	struct vd_map *map;

	if (catalog->plain ? slot >= le16_to_cpu(reader->super->nr_plain_snapshots) : !raw->kind)
		return 0;
	map = catalog->plain ? add_plain_snapshot(reader, &raw->common) :
			       vd_slot_decode(reader->maps, raw);
	if (IS_ERR(map))
		return PTR_ERR(map);
	map->slot = slot;
	catalog->slots[slot] = map;
	return 0;
}

static int read_slots(struct reader *reader, unsigned int page)
{
	struct vd_catalog *catalog = &reader->maps->catalog;
	unsigned int first = vd_catalog_pos(catalog, page).first;
	const void *raw = vd_page_payload(reader->page);
	int r = 0;

	for (unsigned int i = 0; i < vd_catalog_per_page(catalog) && !r; i++)
		r = note(reader, page,
			 read_slot(reader, first + i, raw + i * vd_catalog_slot_size(catalog)));
	return r;
}

static int read_pointer(struct reader *reader, unsigned int page, const struct vd_disk_ptr *raw,
			vd_gen_t parent)
{
	struct vd_catalog *catalog = &reader->maps->catalog;
	struct vd_pos pos = vd_catalog_pos(catalog, page);
	struct vd_ptr ptr;
	int r;

	/* A plain store has exactly as many pages as its snapshots need. */
	if (catalog->plain && pos.first >= le16_to_cpu(reader->super->nr_plain_snapshots))
		return 0;
	vd_ptr_decode(reader->maps->format, raw, pos, parent, &ptr);
	if (ptr.type == VD_PTR_HOLE && !catalog->plain)
		return 0;

	r = vd_catalog_prepare(reader->maps, pos.first + vd_catalog_per_page(catalog));
	if (r)
		return r;
	catalog->pages[page].ptr = ptr;
	if (ptr.suspect)
		vd_catalog_rewrite(reader->maps, pos);
	return ptr.type == VD_PTR_HOLE ? note(reader, page, -EILSEQ) : 0;
}

static int read_page(struct reader *reader, unsigned int page)
{
	struct vd_catalog *catalog = &reader->maps->catalog;
	const struct vd_disk_ptr *raw = vd_page_payload(reader->page);
	struct vd_ptr ptr = catalog->pages[page].ptr;
	int r;

	if (ptr.type == VD_PTR_HOLE)
		return 0;
	cond_resched();
	r = vd_page_copy(reader->maps->pages, &ptr, vd_catalog_pos(catalog, page), false, 0,
			 VD_BLOCK_SIZE, reader->page);
	if (r)
		return note(reader, page, r);
	if (page >= VD_FIRST_TABLE_PAGE)
		return read_slots(reader, page);

	for (unsigned int i = 0; i < VD_CATALOG_FANOUT && !r; i++)
		r = read_pointer(reader, vd_catalog_first_child(page) + i, &raw[i], ptr.birth);
	return r;
}

static int read_plain_rest(struct reader *reader)
{
	const struct vd_disk_super *super = reader->super;
	struct vd_maps *maps = reader->maps;
	struct vd_map *parent;
	struct vd_tree tree;
	int r;

	vd_slot_of_plain_disk(super, &reader->raw);
	r = PTR_ERR_OR_ZERO(add_plain(reader));
	vd_tree_decode(maps->format, &super->merge.dropped, maps->devices->durable, &tree);
	if (r || tree.root.type == VD_PTR_HOLE)
		return r;

	/* Without its parent, nothing tells what a remnant shares with the disk. */
	parent = vd_map_find(maps, vd_map_id(le64_to_cpu(super->merge.dropped_floor)));
	if (!parent || parent->kind != VD_MAP_SNAPSHOT) {
		maps->leaked = true;
		return 0;
	}
	vd_slot_of_plain_remnant(super, &reader->raw);
	return PTR_ERR_OR_ZERO(vd_slot_decode(maps, &reader->raw));
}

static int read_maps(struct reader *reader)
{
	struct vd_maps *maps = reader->maps;
	struct vd_catalog *catalog = &maps->catalog;
	int r = vd_catalog_prepare(maps, 1) ?:
		read_pointer(reader, vd_catalog_root(catalog), &reader->super->catalog,
			     maps->devices->durable);

	for (unsigned int page = 0; page < catalog->nr_pages && !r; page++)
		r = read_page(reader, page);
	if (!r && catalog->plain)
		r = read_plain_rest(reader);
	return r ?: vd_registry_sort(maps);
}

static bool may_stem_from(struct vd_maps *maps, const struct vd_map *map,
			  const struct vd_map *parent)
{
	return parent->kind == VD_MAP_SNAPSHOT && parent->family == map->family &&
	       (vd_size_may_follow(maps, map->size, parent->size) || maps->catalog.plain) &&
	       vd_map_index_after(maps, vd_map_rank(parent)) <
	       vd_map_index_after(maps, vd_map_rank(map)) &&
	       (vd_gen_after(map->generation, parent->generation) ||
		(map->kind == VD_MAP_DISK && (parent->disk == map->id || map->flags & VD_MAP_STAGING)));
}

/*
 * A wrong parent would hide blocks from a check, and so get them freed. Without one, the check
 * finds any that two maps have. So only a disk whose snapshots form a line gets one.
 */
static struct vd_map *find_foster_parent(struct vd_maps *maps, const struct vd_map *map)
{
	struct vd_rank rank = { vd_map_number(map->disk), VD_MAX_GENERATION };
	struct vd_map *older;
	unsigned int next;

	if (map->kind != VD_MAP_DISK)
		rank.rank = vd_gen_number(map->generation) - 1;
	next = vd_map_index_after(maps, rank);
	older = next ? maps->registry.order[next - 1] : NULL;
	return older && older->disk == map->disk && !(map->flags & VD_MAP_BRANCHED) &&
	       may_stem_from(maps, map, older) ? older : NULL;
}

static int link_parent(struct reader *reader, struct vd_map *map)
{
	struct vd_maps *maps = reader->maps;
	struct vd_map *parent;

	if (map->parent_id == VD_NO_MAP)
		return 0;
	parent = vd_map_find(maps, map->parent_id);
	if (parent && !may_stem_from(maps, map, parent))
		return -EUCLEAN;
	if (!parent) {
		reader->damage = reader->damage ?: -EUCLEAN;
		parent = find_foster_parent(maps, map);
		/* A map that is being merged can have only one heir. */
		if (parent && vd_map_heir(parent) &&
		    vd_map_number(parent->id) == le64_to_cpu(reader->super->merge.map))
			parent = NULL;
		vd_map_edited(maps, map);
	}
	vd_map_set_parent(map, parent);
	return 0;
}

static int link_owner(struct vd_maps *maps, struct vd_map *map)
{
	struct vd_map *disk = vd_map_find(maps, map->disk);

	if (!disk || (disk->kind == VD_MAP_DISK && vd_map_deleted(disk)))
		return vd_map_deleted(map) ? 0 : -EUCLEAN;
	if (disk->kind != VD_MAP_DISK || disk->family != map->family ||
	    (map->kind == VD_MAP_SNAPSHOT && !vd_size_may_follow(maps, disk->size, map->size)))
		return -EUCLEAN;
	map->owner = disk;
	disk->account.used += map->now.share;
	return 0;
}

/* Snapshots are reached through their disk, so one that is lost starts again from the newest. */
static int recover_disk(struct reader *reader, unsigned int index)
{
	struct vd_maps *maps = reader->maps;
	struct vd_map *snapshot = maps->registry.order[index];
	unsigned int count = maps->registry.count;
	struct vd_map *disk;

	reader->damage = reader->damage ?: -EUCLEAN;
	if (maps->registry.nr_disks == VD_MAX_DISKS || count == VD_MAX_MAPS)
		return -EUCLEAN;
	if (vd_registry_prepare(maps, 1) || vd_catalog_prepare(maps, count + 1))
		return -ENOMEM;

	disk = vd_map_new(maps);
	disk->id = snapshot->disk;
	disk->disk = snapshot->disk;
	disk->parent_id = snapshot->id;
	disk->kind = VD_MAP_DISK;
	disk->generation = vd_gen(vd_map_number(disk->id));
	disk->number = vd_registry_free_number(maps);
	disk->time = snapshot->time;
	disk->family = snapshot->family;
	disk->flags = VD_MAP_BRANCHED;
	/* Snapshots that are deleted may be newer, and so larger. */
	for (; index < count && maps->registry.order[index]->disk == disk->id; index++)
		disk->size = max(disk->size, maps->registry.order[index]->size);
	disk->now.tree = snapshot->now.tree;
	disk->recovered = true;
	snprintf(disk->name, sizeof(disk->name), "recovered-%llu", vd_map_number(disk->id));

	vd_maps_lock(maps);
	vd_registry_add(maps, disk);
	vd_catalog_add(maps, disk);
	vd_maps_unlock(maps);
	return 0;
}

static int link_victim(struct reader *reader)
{
	vd_map_t id = vd_map_id(le64_to_cpu(reader->super->merge.map));
	struct vd_maps *maps = reader->maps;
	struct vd_map *victim = vd_map_find(maps, id);

	if (maps->catalog.plain && id == VD_FIRST_DISK) {
		victim = maps->registry.order[maps->registry.count - 1];
		if (victim->kind != VD_MAP_REMNANT)
			return 0;
	} else if (!victim) {
		if (id != VD_NO_MAP)
			reader->damage = reader->damage ?: -EUCLEAN;
		return 0;
	}
	if (maps->catalog.plain && !vd_map_deleted(victim))
		vd_map_set_flags(maps, victim, VD_MAP_DELETED);
	if (!vd_map_deleted(victim) || vd_map_branches(victim))
		return -EUCLEAN;
	maps->merge.victim = victim;
	maps->merge.cursor = le64_to_cpu(reader->super->merge.cursor);
	return 0;
}

static int link_maps(struct reader *reader)
{
	struct vd_maps *maps = reader->maps;
	struct vd_registry *registry = &maps->registry;
	unsigned int i;
	int r = 0;

	for (i = registry->count; i-- && !r; )
		if (!vd_map_deleted(registry->order[i]) &&
		    !vd_map_find(maps, registry->order[i]->disk))
			r = recover_disk(reader, i);

	vd_maps_lock(maps);
	for (i = 0; i < registry->count && !r; i++)
		r = link_parent(reader, registry->order[i]) ?: link_owner(maps, registry->order[i]);
	for (i = 0; i < VD_MAX_DISKS && !r; i++)
		if (registry->disks[i])
			vd_quota_set(maps, registry->disks[i], registry->disks[i]->account.quota);
	r = r ?: link_victim(reader);
	vd_registry_choose_usual(maps);
	vd_maps_unlock(maps);
	return r;
}

int vd_catalog_read(struct vd_maps *maps, const struct vd_disk_super *super, struct vd_error *err)
{
	struct reader *reader = kzalloc(sizeof(*reader), GFP_NOIO);
	const char *listed = maps->catalog.plain ? "snapshots" : "disks and snapshots";
	int r, damage;

	if (!reader)
		return vd_explain_no_memory(err);
	reader->maps = maps;
	reader->super = super;
	r = read_maps(reader) ?: link_maps(reader) ?: vd_catalog_prepare(maps,
									 maps->registry.count);
	damage = reader->damage;
	kfree(reader);

	if (r == -ENOMEM)
		return vd_explain_no_memory(err);
	if (r)
		return vd_explain(err, r, "Snapshot table is damaged",
				  "the table of %s contradicts itself; restore the store from a backup",
				  listed);
	if (damage && !maps->base->salvage)
		return vd_explain(err, damage, "Snapshot table is damaged",
				  "the table of %s has no good copy; check the devices, or give up the %s that are lost with vdiskctl check --repair",
				  listed, listed);
	if (damage)
		maps->base->salvaged |= VD_SALVAGED_SNAPSHOTS;
	return 0;
}
