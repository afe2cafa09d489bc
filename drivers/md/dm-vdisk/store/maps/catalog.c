// SPDX-License-Identifier: GPL-2.0
/* Giving maps their slots in the catalog, and writing the pages that have changed. */
#include "maps.h"

#define PER_PAGE	VD_PER_PAGE(sizeof(struct vd_disk_map))

struct vd_pos vd_catalog_pos(const struct vd_catalog *catalog, unsigned int page)
{
	unsigned int per_page = vd_catalog_per_page(catalog);

	if (page >= VD_FIRST_TABLE_PAGE)
		return (struct vd_pos){ (page - VD_FIRST_TABLE_PAGE) * per_page,
					VD_TYPE_SNAPSHOT_TABLE };
	if (page >= VD_FIRST_INDEX_PAGE)
		return (struct vd_pos){ (page - VD_FIRST_INDEX_PAGE) * VD_CATALOG_FANOUT * per_page,
					VD_TYPE_SNAPSHOT_INDEX, 1 };
	return (struct vd_pos){ 0, VD_TYPE_SNAPSHOT_INDEX, 2 };
}

static unsigned int page_above(unsigned int page)
{
	return (page - VD_FIRST_INDEX_PAGE) / VD_CATALOG_FANOUT;
}

static unsigned int page_of_slot(const struct vd_catalog *catalog, unsigned int slot)
{
	return VD_FIRST_TABLE_PAGE + slot / vd_catalog_per_page(catalog);
}

static void make_dirty(struct vd_catalog *catalog, unsigned int page)
{
	for (; page > vd_catalog_root(catalog); page = page_above(page))
		catalog->pages[page].dirty = true;
	catalog->pages[page].dirty = true;
}

void vd_catalog_rewrite(struct vd_maps *maps, struct vd_pos pos)
{
	unsigned int page = page_of_slot(&maps->catalog, pos.first);

	while (pos.level--)
		page = page_above(page);
	make_dirty(&maps->catalog, page);
}

void vd_map_changed(struct vd_maps *maps, struct vd_map *map)
{
	struct vd_catalog *catalog = &maps->catalog;

	lockdep_assert_held(&maps->lock);
	if (!list_empty(&map->changed))
		return;
	list_add_tail(&map->changed, &catalog->changed);
	if (!catalog->plain) {
		catalog->promise += VD_CATALOG_PATH;
		vd_budget_charge(maps->space, VD_CATALOG_PATH);
	}
}

void vd_map_edited(struct vd_maps *maps, struct vd_map *map)
{
	maps->catalog.reorder |= maps->catalog.plain && map->kind == VD_MAP_SNAPSHOT;
	vd_map_changed(maps, map);
}

unsigned int vd_catalog_cost(struct vd_maps *maps, unsigned int count)
{
	const struct vd_catalog *catalog = &maps->catalog;
	unsigned int pages;

	if (catalog->plain)
		pages = DIV_ROUND_UP(maps->registry.count + count, PER_PAGE);
	else
		pages = min(count, DIV_ROUND_UP(catalog->nr_slots, PER_PAGE));
	return 2 * (pages + min(pages, VD_CATALOG_FANOUT) + 1);
}

int vd_catalog_prepare(struct vd_maps *maps, unsigned int nr_slots)
{
	struct vd_catalog *catalog = &maps->catalog;
	struct vd_catalog_page *pages;
	struct vd_map **slots;
	unsigned int nr_pages;

	if (nr_slots <= catalog->nr_slots)
		return 0;
	nr_slots = min(roundup(2 * nr_slots, PER_PAGE), VD_MAX_MAPS);
	nr_pages = VD_FIRST_TABLE_PAGE + nr_slots / PER_PAGE;
	pages = kvcalloc(nr_pages, sizeof(*pages), GFP_NOIO);
	slots = kvcalloc(nr_slots, sizeof(*slots), GFP_NOIO);
	if (pages && slots) {
		if (catalog->nr_slots) {
			memcpy(pages, catalog->pages, catalog->nr_pages * sizeof(*pages));
			memcpy(slots, catalog->slots, catalog->nr_slots * sizeof(*slots));
		}
		swap(pages, catalog->pages);
		swap(slots, catalog->slots);
		catalog->nr_pages = nr_pages;
		catalog->nr_slots = nr_slots;
	}
	kvfree(pages);
	kvfree(slots);
	return catalog->nr_slots == nr_slots ? 0 : -ENOMEM;
}

void vd_catalog_list_blocks(const struct vd_catalog *catalog, struct vd_runs *runs)
{
	for (unsigned int i = 0; i < catalog->nr_pages; i++)
		vd_runs_add_ptr(runs, &catalog->pages[i].ptr);
}

u64 vd_catalog_blocks(const struct vd_catalog *catalog)
{
	u64 blocks = 0;

	for (unsigned int i = 0; i < catalog->nr_pages; i++)
		blocks += vd_ptr_blocks(&catalog->pages[i].ptr);
	return blocks;
}

void vd_catalog_extend(struct vd_maps *maps)
{
	maps->catalog.reorder |= maps->catalog.plain;
	WRITE_ONCE(maps->catalog.plain, false);
}

static void give_slot(struct vd_catalog *catalog, struct vd_map *map)
{
	while (catalog->slots[catalog->first_free])
		catalog->first_free++;
	map->slot = catalog->first_free;
	catalog->slots[map->slot] = map;
	make_dirty(catalog, page_of_slot(catalog, map->slot));
}

void vd_catalog_add(struct vd_maps *maps, struct vd_map *map)
{
	if (!maps->catalog.plain)
		give_slot(&maps->catalog, map);
	vd_map_edited(maps, map);
}

void vd_catalog_remove(struct vd_maps *maps, struct vd_map *map)
{
	struct vd_catalog *catalog = &maps->catalog;

	vd_map_edited(maps, map);
	if (catalog->plain)
		return;
	catalog->slots[map->slot] = NULL;
	catalog->first_free = min(catalog->first_free, map->slot);
	make_dirty(catalog, page_of_slot(catalog, map->slot));
}

static void reorder(struct vd_maps *maps)
{
	struct vd_catalog *catalog = &maps->catalog;

	for (unsigned int i = 0; i < catalog->nr_pages; i++)
		if (catalog->pages[i].ptr.type != VD_PTR_HOLE)
			make_dirty(catalog, i);
	memset(catalog->slots, 0, catalog->nr_slots * sizeof(*catalog->slots));
	catalog->first_free = 0;
	for (unsigned int i = 0; i < maps->registry.count; i++)
		if (!catalog->plain || maps->registry.order[i]->kind == VD_MAP_SNAPSHOT)
			give_slot(catalog, maps->registry.order[i]);
	catalog->reorder = false;
}

void vd_catalog_freeze(struct vd_maps *maps)
{
	struct vd_catalog *catalog = &maps->catalog;
	struct vd_map *map, *next;

	if (catalog->reorder)
		reorder(maps);
	list_for_each_entry_safe(map, next, &catalog->changed, changed) {
		list_del_init(&map->changed);
		map->frozen = map->now;
		if (!catalog->plain)
			make_dirty(catalog, page_of_slot(catalog, map->slot));
	}
	swap(catalog->frozen_promise, catalog->promise);
}

/* These two return 1 if the page has anything in it. */
static int fill_table_page(struct vd_maps *maps, unsigned int first, void *payload)
{
	const struct vd_catalog *catalog = &maps->catalog;
	unsigned int end = min(first + vd_catalog_per_page(catalog), catalog->nr_slots);
	int r = 0;

	for (; first < end && r >= 0; first++, payload += vd_catalog_slot_size(catalog))
		if (catalog->slots[first])
			r = vd_slot_encode(maps, catalog->slots[first], payload) ?: 1;
	return r;
}

static int fill_index_page(struct vd_maps *maps, unsigned int page, struct vd_disk_ptr *raw)
{
	const struct vd_catalog *catalog = &maps->catalog;
	unsigned int child = vd_catalog_first_child(page);
	unsigned int end = min(child + VD_CATALOG_FANOUT, catalog->nr_pages);
	bool any = false;

	for (; child < end; child++, raw++) {
		vd_ptr_encode(maps->format, &catalog->pages[child].ptr,
			      vd_catalog_pos(catalog, child), raw);
		any |= catalog->pages[child].ptr.type != VD_PTR_HOLE;
	}
	return any;
}

static int write_page(struct vd_maps *maps, struct vd_draft *draft, unsigned int number)
{
	struct vd_pos pos = vd_catalog_pos(&maps->catalog, number);
	struct vd_ptr *ptr = &maps->catalog.pages[number].ptr;
	void *page = memset(draft->pages[0], 0, VD_BLOCK_SIZE);
	int r = pos.level ? fill_index_page(maps, number, vd_page_payload(page)) :
			    fill_table_page(maps, pos.first, vd_page_payload(page));

	if (r <= 0)
		return r;
	r = vd_places_fill(maps->space, &draft->places, 1, &draft->own.taken);
	if (r)
		return r;
	vd_places_pop(&draft->places, ptr->addr);
	ptr->birth = draft->generation;
	return vd_page_seal(maps->format, page, pos, ptr) ?:
	       vd_spool_add(&draft->spool, page, ptr, VD_KIND_SNAPSHOTS);
}

void vd_catalog_unplace(struct vd_catalog *catalog)
{
	for (unsigned int i = 0; i < catalog->nr_pages; i++)
		if (catalog->pages[i].dirty)
			catalog->pages[i].ptr = (struct vd_ptr){};
}

int vd_catalog_write(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_super *super)
{
	struct vd_catalog *catalog = &maps->catalog;
	unsigned int root = vd_catalog_root(catalog), i;
	int r = 0;

	for (i = 0; i < catalog->nr_pages; i++)
		if (catalog->pages[i].dirty)
			vd_runs_add_ptr(&draft->deltas.freed, &catalog->pages[i].ptr);
	vd_catalog_unplace(catalog);

	/* A page has a higher number than the one above it. */
	for (i = catalog->nr_pages; i-- && !r; )
		if (catalog->pages[i].dirty)
			r = write_page(maps, draft, i);

	vd_ptr_encode(maps->format, &catalog->pages[root].ptr, vd_catalog_pos(catalog, root),
		      &super->catalog);
	vd_slots_encode_super(maps, super);
	return r;
}

void vd_catalog_written(struct vd_maps *maps)
{
	struct vd_catalog *catalog = &maps->catalog;

	for (unsigned int i = 0; i < catalog->nr_pages; i++)
		catalog->pages[i].dirty = false;
	vd_budget_return(maps->space, catalog->frozen_promise);
	catalog->frozen_promise = 0;
}
