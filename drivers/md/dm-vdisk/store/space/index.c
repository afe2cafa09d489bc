// SPDX-License-Identifier: GPL-2.0
/* Reading the space index. */
#include "space.h"

struct descent {
	struct vd_space *space;
	struct vd_space_entry *entry;
	u64 block;
};

static u64 span_of(unsigned int level)
{
	u64 span = VD_GROUP_BLOCKS;

	while (level--)
		span *= VD_SPACE_FANOUT;
	return span;
}

struct vd_pos vd_space_pos(const struct vd_space_entry *entry)
{
	return (struct vd_pos){
		.first = vd_addr_number(vd_addr(entry->member, entry->first)),
		.type = entry->level ? VD_TYPE_SPACE_INDEX : VD_TYPE_BITMAP,
		.level = entry->level,
	};
}

/* @entry has its member, level and first block. */
static void decode(struct vd_space *space, const struct vd_disk_space_entry *raw, vd_gen_t parent,
		   struct vd_space_entry *entry)
{
	struct vd_pos pos = vd_space_pos(entry);

	entry->end = min(entry->first + span_of(entry->level),
			 space->format->geometry[entry->member].blocks);
	vd_ptr_decode(space->format, &raw->ptr, pos, parent, &entry->ptr);
	if (entry->ptr.type == VD_PTR_HOLE) {
		entry->spare[0] = vd_addr_from(0);
		entry->spare[1] = vd_addr_from(0);
		entry->used = 0;
		entry->longest = VD_GROUP_BLOCKS;
		return;
	}

	for (unsigned int copy = 0; copy < 2; copy++) {
		vd_addr_t spare = vd_addr_unguard(raw->spare[copy]);

		if (raw->spare[copy] != vd_ptr_guard(&entry->ptr, pos, 2 + copy, spare) ||
		    !vd_addr_usable(space->format, spare, 1))
			spare = vd_addr_from(0);
		entry->spare[copy] = spare;
	}
	entry->used = min(le64_to_cpu(raw->used), entry->end - entry->first);
	entry->longest = le16_to_cpu(raw->longest);
}

void vd_space_root(struct vd_space *space, unsigned int member, struct vd_space_entry *entry)
{
	const struct vd_space_roots *roots = &space->roots;

	entry->member = member;
	entry->level = VD_SPACE_HEIGHT;
	entry->first = 0;
	decode(space, &roots->entries[member], roots->generation, entry);
}

struct vd_disk_space_entry *vd_space_child(struct vd_space *space,
					   const struct vd_space_entry *parent, const void *page,
					   u64 block, struct vd_space_entry *child)
{
	struct vd_disk_space_entry *raw = vd_page_payload(page);
	u64 span = span_of(parent->level - 1);
	vd_gen_t birth = parent->ptr.birth;

	raw += (block - parent->first) / span;
	child->member = parent->member;
	child->level = parent->level - 1;
	child->first = rounddown(block, span);
	decode(space, raw, birth, child);
	return raw;
}

int vd_space_read(struct vd_space *space, const struct vd_space_entry *entry, vd_page_fn use,
		  void *context)
{
	struct vd_ptr ptr = entry->ptr;		/* @use may change @entry */
	int r = vd_page_read(space->pages, &ptr, vd_space_pos(entry), false, use, context);

	if (r && ptr.type == VD_PTR_BLOCK && vd_members_answer(space->devices))
		WRITE_ONCE(space->damaged, true);
	return r;
}

static void step_down(const void *page, void *context)
{
	struct descent *descent = context;
	struct vd_space_entry parent = *descent->entry;

	vd_space_child(descent->space, &parent, page, descent->block, descent->entry);
}

int vd_space_descend(struct vd_space *space, struct vd_space_entry *entry, u64 block)
{
	struct descent descent = { space, entry, block };

	return vd_space_read(space, entry, step_down, &descent);
}

static void decode_bitmap(const void *page, void *context)
{
	const __le64 *words = vd_page_payload(page);
	unsigned long *bitmap = context;

	for (unsigned int i = 0; i < BITS_TO_LONGS(VD_GROUP_BLOCKS); i++)
		bitmap[i] = le64_to_cpu(words[i]);
}

int vd_space_entry_bitmap(struct vd_space *space, const struct vd_space_entry *entry,
			  unsigned long *bitmap)
{
	if (entry->ptr.type != VD_PTR_HOLE)
		return vd_space_read(space, entry, decode_bitmap, bitmap);
	bitmap_zero(bitmap, VD_GROUP_BLOCKS);
	return 0;
}

static bool has_children(const struct vd_space_entry *entry)
{
	return entry->level && entry->ptr.type != VD_PTR_HOLE;
}

int vd_space_bitmap(struct vd_space *space, vd_addr_t first, unsigned long *bitmap)
{
	struct vd_space_entry entry;
	int r = 0;

	vd_space_root(space, vd_addr_member(first), &entry);
	while (!r && has_children(&entry))
		r = vd_space_descend(space, &entry, vd_addr_block(first));
	return r ?: vd_space_entry_bitmap(space, &entry, bitmap);
}

static int count_in_bitmap(struct vd_space *space, const struct vd_space_entry *entry, u64 first,
			   u64 end, u64 *used)
{
	unsigned long *bitmap = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	int r = bitmap ? vd_space_entry_bitmap(space, entry, bitmap) : -ENOMEM;

	if (!r)
		*used += bitmap_weight(bitmap, end - entry->first) -
			 bitmap_weight(bitmap, first - entry->first);
	kfree(bitmap);
	return r;
}

static bool is_within(const struct vd_space_entry *entry, u64 first, u64 end)
{
	return entry->first >= first && entry->end <= end;
}

int vd_space_count_used(struct vd_space *space, unsigned int member, u64 first, u64 end, u64 *used)
{
	struct vd_space_entry entry;
	int r;

	for (*used = 0; first < end; first = entry.end) {
		vd_space_root(space, member, &entry);
		while (!is_within(&entry, first, end) && has_children(&entry)) {
			r = vd_space_descend(space, &entry, first);
			if (r)
				return r;
		}
		if (is_within(&entry, first, end) || entry.ptr.type == VD_PTR_HOLE) {
			*used += entry.used;
			continue;
		}
		r = count_in_bitmap(space, &entry, first, min(end, entry.end), used);
		if (r)
			return r;
	}
	return 0;
}

/* The longest run is only a hint, since a device may have grown. The used count is exact. */
static bool is_promising(struct vd_space *space, const struct vd_space_entry *entry,
			 unsigned int min_run)
{
	const struct vd_geometry *geometry = &space->format->geometry[entry->member];

	if (!min_run)
		return entry->ptr.type != VD_PTR_HOLE;
	if (min_run == 1)
		return entry->used < vd_geometry_usable(geometry, entry->first, entry->end);
	return entry->longest >= min_run;
}

int vd_space_find(struct vd_space *space, unsigned int member, u64 *block, u64 end,
		  unsigned int min_run)
{
	struct vd_space_entry entry;
	int r;

	for (; *block < end; *block = min(entry.end, end)) {
		vd_space_root(space, member, &entry);
		while (is_promising(space, &entry, min_run)) {
			if (!has_children(&entry))
				return 0;
			r = vd_space_descend(space, &entry, *block);
			if (r)
				return r;
		}
	}
	return 0;
}
