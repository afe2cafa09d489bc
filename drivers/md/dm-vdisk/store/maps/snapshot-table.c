// SPDX-License-Identifier: GPL-2.0
/* The snapshot table: an index page over pages of snapshots, rewritten whole. */
#include "maps.h"

static bool decode_snapshot(struct vd_maps *maps, const struct vd_disk_snapshot *raw)
{
	struct vd_snapshots *snapshots = &maps->snapshots;
	struct vd_snapshot *snapshot = &snapshots->list[snapshots->count];

	memcpy(snapshot->name, raw->name, VD_NAME_SIZE);
	snapshot->generation = vd_gen(le64_to_cpu(raw->generation));
	snapshot->time = le64_to_cpu(raw->time);
	snapshot->size = le64_to_cpu(raw->size);
	snapshot->holds = le32_to_cpu(raw->holds);
	snapshot->deleting = le32_to_cpu(raw->flags) & VD_SNAPSHOT_DELETING;
	vd_tree_decode(maps->format, &raw->tree, snapshot->generation, &snapshot->tree);

	if (!vd_snapshot_name_valid(snapshot->name) || !snapshot->size ||
	    snapshot->size > maps->size || !IS_ALIGNED(snapshot->size, maps->format->sector_size) ||
	    vd_gen_after(snapshot->generation, maps->devices->durable) ||
	    !vd_gen_after(snapshot->generation,
			  snapshots->count ? snapshot[-1].generation : vd_gen(0)))
		return false;
	snapshots->count++;
	return true;
}

static int read_page(struct vd_maps *maps, unsigned int index, unsigned int count, void *page)
{
	const struct vd_disk_snapshot *raw = vd_page_payload(page);
	int r;

	r = vd_page_copy(maps->pages, &maps->snapshots.pages[index], vd_table_page_pos(index),
			 false, 0, VD_BLOCK_SIZE, page);
	if (r)
		return r;
	for (count = min(count, VD_SNAPSHOTS_PER_PAGE); count; count--)
		if (!decode_snapshot(maps, raw++))
			r = -EUCLEAN;
	return r;
}

/* Reads all that it can, and returns the last failure. */
static int read_table(struct vd_maps *maps, const struct vd_disk_super *super, void *page)
{
	unsigned int count = le16_to_cpu(super->nr_snapshots);
	unsigned int nr_pages = DIV_ROUND_UP(count, VD_SNAPSHOTS_PER_PAGE), i;
	const struct vd_disk_ptr *raw = vd_page_payload(page);
	struct vd_snapshots *snapshots = &maps->snapshots;
	int r;

	vd_ptr_decode(maps->format, &super->snapshots, vd_table_index_pos(), maps->devices->durable,
		      &snapshots->index);
	r = vd_page_copy(maps->pages, &snapshots->index, vd_table_index_pos(), false, 0,
			 VD_BLOCK_SIZE, page);
	if (r)
		return r;

	for (i = 0; i < nr_pages; i++)
		vd_ptr_decode(maps->format, &raw[i], vd_table_page_pos(i), snapshots->index.birth,
			      &snapshots->pages[i]);
	for (i = 0; i < nr_pages; i++)
		r = read_page(maps, i, count - i * VD_SNAPSHOTS_PER_PAGE, page) ?: r;
	return r;
}

/* A wrong address is repaired by writing the table again. */
static bool has_suspects(const struct vd_snapshots *snapshots)
{
	for (unsigned int i = 0; i < VD_MAX_TABLE_PAGES; i++)
		if (snapshots->pages[i].suspect)
			return true;
	return snapshots->index.suspect;
}

int vd_snapshots_read(struct vd_maps *maps, const struct vd_disk_super *super, struct vd_error *err)
{
	struct vd_snapshots *snapshots = &maps->snapshots;
	void *page = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	struct vd_snapshot *merging;
	int r = -ENOMEM;

	snapshots->list = kvcalloc(VD_MAX_SNAPSHOTS, sizeof(*snapshots->list), GFP_NOIO);
	if (page && snapshots->list)
		r = super->nr_snapshots ? read_table(maps, super, page) : 0;
	kfree(page);
	if (r == -ENOMEM)
		return vd_explain_no_memory(err);

	merging = vd_snapshot_at(maps, maps->merge.snapshot);
	if (merging) {
		merging->deleting = true;
	} else if (maps->merge.snapshot) {
		maps->merge.snapshot = vd_gen(0);
		maps->merge.cursor = 0;
		r = r ?: -EUCLEAN;
	}

	if (r && !maps->base->salvage)
		return vd_explain(err, r, "Snapshot table is damaged",
				  "the table of snapshots has no good copy; check the devices, or give up the snapshots that are lost with vdiskctl check --repair");
	if (r)
		maps->base->salvaged |= VD_SALVAGED_SNAPSHOTS;
	snapshots->changed = r || has_suspects(snapshots);
	return 0;
}

void vd_snapshots_list_blocks(const struct vd_snapshots *snapshots, struct vd_runs *runs)
{
	vd_runs_add_ptr(runs, &snapshots->index);
	for (unsigned int i = 0; i < VD_MAX_TABLE_PAGES; i++)
		vd_runs_add_ptr(runs, &snapshots->pages[i]);
}

void vd_snapshots_unplace(struct vd_snapshots *snapshots)
{
	memset(snapshots->pages, 0, sizeof(snapshots->pages));
	memset(&snapshots->index, 0, sizeof(snapshots->index));
	snapshots->changed = true;
}

static void encode_snapshot(struct vd_maps *maps, const struct vd_snapshot *snapshot,
			    struct vd_disk_snapshot *raw)
{
	memcpy(raw->name, snapshot->name, VD_NAME_SIZE);
	raw->generation = cpu_to_le64(vd_gen_number(snapshot->generation));
	raw->time = cpu_to_le64(snapshot->time);
	raw->size = cpu_to_le64(snapshot->size);
	raw->flags = cpu_to_le32(snapshot->deleting ? VD_SNAPSHOT_DELETING : 0);
	raw->holds = cpu_to_le32(snapshot->holds);
	vd_tree_encode(maps->format, &snapshot->tree, &raw->tree);
}

static int write_page(struct vd_maps *maps, struct vd_draft *draft, void *page, struct vd_pos pos,
		      struct vd_ptr *ptr, struct vd_disk_ptr *raw)
{
	int r;

	vd_places_pop(&draft->places, ptr->addr);
	ptr->birth = draft->generation;
	r = vd_page_seal(maps->format, page, pos, ptr);
	if (r)
		return r;
	vd_ptr_encode(maps->format, ptr, pos, raw);
	return vd_spool_add(&draft->spool, page, ptr, VD_KIND_SNAPSHOTS);
}

int vd_snapshots_write(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_ptr *raw)
{
	void *index = draft->pages[1], *page = draft->pages[0];
	struct vd_disk_snapshot *entries = vd_page_payload(page);
	struct vd_disk_ptr *pointers = vd_page_payload(index);
	struct vd_snapshots *snapshots = &maps->snapshots;
	unsigned int nr_pages = DIV_ROUND_UP(snapshots->count, VD_SNAPSHOTS_PER_PAGE);
	unsigned int done = 0, i, slot;
	int r;

	if (!snapshots->changed)
		return 0;
	vd_snapshots_list_blocks(snapshots, &draft->deltas.freed);
	vd_snapshots_unplace(snapshots);
	snapshots->changed = false;
	memset(raw, 0, sizeof(*raw));
	if (!nr_pages)
		return 0;

	r = vd_places_fill(maps->space, &draft->places, nr_pages + 1, &draft->own.taken);
	memset(index, 0, VD_BLOCK_SIZE);
	for (i = 0; i < nr_pages && !r; i++) {
		memset(page, 0, VD_BLOCK_SIZE);
		for (slot = 0; slot < VD_SNAPSHOTS_PER_PAGE && done < snapshots->count; slot++)
			encode_snapshot(maps, &snapshots->list[done++], &entries[slot]);
		r = write_page(maps, draft, page, vd_table_page_pos(i), &snapshots->pages[i],
			       &pointers[i]);
	}
	return r ?: write_page(maps, draft, index, vd_table_index_pos(), &snapshots->index, raw);
}
