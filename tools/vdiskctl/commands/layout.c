// SPDX-License-Identifier: GPL-2.0
/* vdiskctl layout */
#include "check/block-set.h"
#include "commands.h"
#include "key/key.h"
#include "open/catalog.h"

#define NR_CLASSES (VD_NR_KINDS * 2)

/* One set for each kind and copy. */
struct layout {
	struct block_set sets[NR_CLASSES];
	struct vd_status status;
	vd_map_t disk;		/* the only one to list, or VD_NO_MAP */
	bool json;
	bool started;
};

static struct block_set *set_for(struct layout *layout, enum vd_kind kind, unsigned int copy)
{
	return &layout->sets[kind * 2 + copy];
}

static int add_area(void *layout, const struct vd_area *area)
{
	for (u64 i = 0; i < area->count; i++)
		block_set_add(set_for(layout, area->kind, area->copy),
			      address_after(area->addr, i));
	return 0;
}

static int add_block(void *context, const struct vd_block *block)
{
	enum vd_kind kind = vd_pos_kind(block->pos);
	struct layout *layout = context;

	if (layout->disk != VD_NO_MAP &&
	    ((kind != VD_KIND_DATA && kind != VD_KIND_MAP) || block->disk != layout->disk))
		return 0;
	for (unsigned int copy = 0; copy < 2; copy++)
		if (block->ptr.addr[copy] && !(block->ptr.suspect & BIT(copy)))
			block_set_add(set_for(layout, kind, copy), block->ptr.addr[copy]);
	return 0;
}

/* A fragmented store has millions of extents, so each is printed as it is found. */
static void print_extent(struct layout *layout, unsigned int class, vd_addr_t addr, u64 count)
{
	const struct vd_device *device = layout->status.devices[vd_addr_member(addr)].device;
	u64 offset = vd_addr_block(addr) * VD_BLOCK_SIZE, length = count * VD_BLOCK_SIZE;
	const char *kind = vd_kind_name(class / 2);
	struct json_object *extent;

	if (!device)
		return;
	if (!layout->json) {
		print_line("%15llu %15llu  %-10s  %4u  %s", offset, length, kind, class % 2,
			   device->name);
		return;
	}
	extent = json_object_new_object();
	json_set_string(extent, "device", device->name);
	json_set_u64(extent, "offset", offset);
	json_set_u64(extent, "length", length);
	json_set_u64(extent, "copy", class % 2);
	json_set_string(extent, "kind", kind);
	printf("%s\n  ", layout->started ? "," : "");
	json_print_inline(extent);
	layout->started = true;
}

static void print_extents(struct layout *layout)
{
	vd_addr_t next[NR_CLASSES];

	for (unsigned int class = 0; class < NR_CLASSES; class++)
		next[class] = block_set_from(&layout->sets[class], 0);

	for (;;) {
		unsigned int lowest = 0;
		u64 count = 1;

		for (unsigned int class = 1; class < NR_CLASSES; class++)
			if (vd_addr_number(next[class]) < vd_addr_number(next[lowest]))
				lowest = class;
		if (next[lowest] == BLOCK_SET_END)
			return;
		while (block_set_has(&layout->sets[lowest], address_after(next[lowest], count)))
			count++;
		print_extent(layout, lowest, next[lowest], count);
		next[lowest] = block_set_from(&layout->sets[lowest],
					      vd_addr_number(next[lowest]) + count);
	}
}

static int run_layout(const struct args *args)
{
	struct closed_store *closed = closed_open(args, CLOSED_SALVAGE | CLOSED_UNFINISHED);
	struct layout layout = { .disk = VD_NO_MAP, .json = arg_given(args, "json") };
	struct catalog catalog = catalog_of_closed(closed);
	int error = 0;

	if (arg_given(args, "disk"))
		layout.disk = catalog_disk(&catalog, arg_string(args, "disk")).info.map;
	else
		error = vd_inspect_areas(closed->store, add_area, &layout);
	error = error ?: vd_inspect_blocks(closed->store, add_block, &layout);
	for (unsigned int class = 0; class < NR_CLASSES; class++)
		if (layout.sets[class].incomplete)
			error = -ENOMEM;
	if (error)
		die("%s: cannot walk the store: %s; run 'vdiskctl check'", closed->members->name,
		    strerror(-error));

	vd_store_status(closed->store, &layout.status);
	if (layout.json)
		putchar('[');
	else
		print_line("%15s %15s  %-10s  %4s  %s", "OFFSET", "LENGTH", "KIND", "COPY",
			   "DEVICE");
	print_extents(&layout);
	if (layout.json)
		puts("\n]");

	for (unsigned int class = 0; class < NR_CLASSES; class++)
		block_set_free(&layout.sets[class]);
	closed_close(closed);
	return 0;
}

static const struct command_option layout_options[] = {
	{ "disk", "DISK", "List only the data and map pages of this disk and its snapshots" },
	{}
};

const struct command layout_command = {
	.name = "layout",
	.operands = "DEVICE...",
	.summary = "List where the data and metadata of a closed store are stored",
	.example = "vdiskctl layout --json /dev/sdb /dev/sdc",
	.options = { layout_options, member_options, key_unlock_options, json_options },
	.run = run_layout,
};
