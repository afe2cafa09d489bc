// SPDX-License-Identifier: GPL-2.0
/* vdiskctl disk list */
#include "commands.h"
#include "key/key.h"
#include "open/catalog.h"

/* Deeper clones are indented no further. Their ORIGIN still tells where they belong. */
#define MAX_INDENT	8U

struct row {
	const struct disk_entry *disk;
	struct row *origin;	/* the row of the disk that it is a clone of, or NULL */
	unsigned int depth;
	char *open_as;
	bool counted;
	u64 frees;
};

struct listing {
	struct row *rows;
	size_t count;
	int name_width;
	int origin_width;
};

/* A clone is younger than its origin's disk, so no store can make this loop. */
static struct row *find_origin(struct row *rows, const struct row *clone)
{
	for (struct row *row = rows; clone->disk->origin[0] && row < clone; row++) {
		const char *rest = after_prefix(clone->disk->origin, row->disk->info.name);

		if (rest && *rest == '@')
			return row;
	}
	return NULL;
}

static int indent_of(const struct row *row)
{
	return 2 * min(row->depth, MAX_INDENT);
}

static struct listing make_listing(const struct catalog *catalog, const struct disk_entry *disks,
				   bool quick)
{
	struct listing listing = { .name_width = strlen("DISK"), .origin_width = strlen("ORIGIN") };

	while (disks[listing.count].info.name[0])
		listing.count++;
	listing.rows = xzalloc(listing.count * sizeof(*listing.rows));
	for (size_t i = 0; i < listing.count; i++) {
		const char *name = disks[i].info.name;
		struct row *row = &listing.rows[i];

		row->disk = &disks[i];
		row->origin = find_origin(listing.rows, row);
		row->depth = row->origin ? row->origin->depth + 1 : 0;
		if (disks[i].open_as)
			row->open_as = block_attribute(disks[i].open_as, "dm/name");
		row->counted = !quick && catalog_usage(catalog, name, NULL, &row->frees);
		listing.name_width = max_t(int, listing.name_width, indent_of(row) + strlen(name));
		listing.origin_width = max_t(int, listing.origin_width, strlen(disks[i].origin));
	}
	return listing;
}

static const char *state_of(const struct row *row)
{
	return row->disk->info.unfinished ? "(unfinished)" : row->open_as ?: "-";
}

static void print_row(const struct listing *listing, const struct row *row)
{
	const struct vd_disk_info *info = &row->disk->info;

	print_line("%*s%-*s  %10s  %10s  %10s  %10s  %5u  %-*s  %s", indent_of(row), "",
		   listing->name_width - indent_of(row), info->name, size_text(info->size).s,
		   size_text(info->used).s, info->quota ? size_text(info->quota).s : "-",
		   row->counted ? size_text(row->frees).s : "-", info->nr_snapshots,
		   listing->origin_width, row->disk->origin[0] ? row->disk->origin : "-",
		   state_of(row));
}

static void print_clones(const struct listing *listing, const struct row *origin)
{
	for (const struct row *row = origin ?: listing->rows;
	     row < listing->rows + listing->count; row++) {
		if (row->origin != origin)
			continue;
		print_row(listing, row);
		print_clones(listing, row);
	}
}

static void print_text(const struct listing *listing)
{
	if (listing->count)
		print_line("%-*s  %10s  %10s  %10s  %10s  %5s  %-*s  %s", listing->name_width,
			   "DISK", "SIZE", "USED", "QUOTA", "FREES", "SNAPS",
			   listing->origin_width, "ORIGIN", "OPEN AS");
	print_clones(listing, NULL);
}

static void add_row(struct json_object *object, const struct row *row)
{
	const struct disk_entry *disk = row->disk;

	json_set_string(object, "name", disk->info.name);
	json_set_u64(object, "size", disk->info.size);
	json_set_string(object, "origin", disk->origin[0] ? disk->origin : NULL);
	json_set_u64(object, "snapshots", disk->info.nr_snapshots);
	json_set_string(object, "open_as", row->open_as);
	json_set_string(object, "parent", disk->parent[0] ? disk->parent : NULL);
	json_set_u64(object, "time", disk->info.time);
	json_set_u64(object, "sector_size", disk->info.sector_size);
	json_set_u64(object, "used", disk->info.used);
	json_set_u64_if(object, "quota", disk->info.quota, disk->info.quota);
	json_set_u64_if(object, "frees", row->counted, row->frees);
	json_set_bool(object, "needs_backing", disk->info.needs_backing);
	json_set_bool(object, "unfinished", disk->info.unfinished);
}

static void print_json(const struct listing *listing)
{
	struct json_object *array = json_object_new_array();

	for (size_t i = 0; i < listing->count; i++)
		add_row(json_append_object(array), &listing->rows[i]);
	json_print(array);
}

/* They are not disks to their users, but they take room. A name may have been cut short. */
static void mention_transfers(const struct catalog *catalog)
{
	struct disk_entry *disks = catalog_disks(catalog), *disk;

	for_each_entry(disk, disks) {
		const char *name = disk->info.name, *end = strrchr(name, '~') ?: strchr(name, '\0');

		if (disk->info.staging && !disk->info.expired && !disk->open_as)
			warning("%s: an interrupted transfer into %.*s holds %s; resume it, or use 'vdiskctl receive --abort'",
				catalog->name, (int)(end - name), name, size_text(disk->info.used).s);
	}
	free(disks);
}

static int run_list(const struct args *args)
{
	struct catalog *catalog = catalog_open(args, args->operands, args->nr_operands, false);
	struct disk_entry *disks = catalog_visible_disks(catalog);
	struct listing listing = make_listing(catalog, disks, arg_given(args, "quick"));

	if (arg_given(args, "json"))
		print_json(&listing);
	else
		print_text(&listing);
	mention_transfers(catalog);
	while (listing.count)
		free(listing.rows[--listing.count].open_as);
	free(listing.rows);
	free(disks);
	catalog_close(catalog);
	return 0;
}

void complete_disks(void)
{
	struct mapped **stores = mapped_stores();

	for (struct mapped **store = stores; *store; store++) {
		struct disk_entry *disks = mapped_disks(*store, NULL), *disk;

		for_each_entry(disk, disks)
			if (!disk->info.staging)
				print_line("%s", disk->info.name);
		free(disks);
		mapped_free(*store);
	}
	free(stores);
}

static const struct command_option list_options[] = {
	QUICK_OPTION,
	{}
};

const struct command disk_list_command = {
	.name = "disk list",
	.operands = "STORE...",
	.summary = "List disks and their clones, with the space that deleting each would free",
	.example = "vdiskctl disk list pool\nvdiskctl disk list --json /dev/sdb /dev/sdc",
	.options = { list_options, member_options, key_unlock_options, json_options },
	.run = run_list,
};
