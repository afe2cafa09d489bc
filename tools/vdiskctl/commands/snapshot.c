// SPDX-License-Identifier: GPL-2.0
/* vdiskctl snapshot */
#include "commands.h"
#include "tasks/tasks.h"

#define MAX_CLONES_SHOWN	3U

static const struct command_option disk_options[] = {
	DISK_OPTION,
	{}
};

static int run_create(const struct args *args)
{
	struct catalog *catalog = catalog_open_named(args, true);

	snapshot_take(args, catalog, args->operands[1], 0);
	catalog_close(catalog);
	return 0;
}

static const struct command_option take_options[] = {
	{ "with", "NAME", "Take this disk too, at the same instant; after --disk, a DISK" },
	FREEZE_OPTION,
	{}
};

const struct command snapshot_create_command = {
	.name = "snapshot create",
	.operands = "NAME SNAP",
	.summary = "Take a snapshot, freezing a mounted file system meanwhile",
	.example = "vdiskctl snapshot create data monday\n"
		   "vdiskctl snapshot create --with db-log db monday\n"
		   "vdiskctl snapshot create --freeze web vm1 monday\n"
		   "vdiskctl snapshot create --disk debian pool gold",
	.options = { take_options, disk_options, member_options, key_unlock_options },
	.run = run_create,
};

struct row {
	const struct snapshot_entry *snapshot;
	struct words clones;	/* the disks that were cloned from it */
	bool current;		/* the disk has been written on from it */
	bool branches;		/* it does not stem from the snapshot before it */
	bool before_last;
	bool counted;
	u64 frees;
	const u64 *frees_all;		/* with all other snapshots of its disk, or NULL */
};

static void add_clones_note(struct words *notes, const struct words *clones)
{
	struct words shown = { clones->list, min(clones->count, MAX_CLONES_SHOWN) };
	char *names = words_join(&shown, ", ");

	if (clones->count > shown.count)
		words_add(notes, xasprintf("cloned as %s and %u more", names,
					   clones->count - shown.count));
	else if (clones->count)
		words_add(notes, xasprintf("cloned as %s", names));
	free(names);
}

static void print_row(const struct row *row, int width)
{
	const struct vd_snapshot_info *info = &row->snapshot->info;
	const char *parent = row->snapshot->parent;
	struct words notes = {};
	char *text;

	if (info->deleting)
		words_add(&notes, xstrdup("being deleted"));
	else if (info->temporary)
		words_add(&notes, xstrdup("temporary"));
	if (info->automatic)
		words_add(&notes, xstrdup(info->replicas ? "automatic, kept for a replica" :
							   "automatic"));
	if (info->opens)
		words_add(&notes, xstrdup("open"));
	if (info->holds)
		words_add(&notes, xasprintf("%u hold%s", info->holds, info->holds > 1 ? "s" : ""));
	if (info->needs_backing)
		words_add(&notes, xstrdup("needs the backing"));
	if (row->branches)
		words_add(&notes, xasprintf("stems from %s", *parent ? parent : "no snapshot"));
	if (row->current && row->before_last)
		words_add(&notes, xstrdup("the disk stems from it"));
	add_clones_note(&notes, &row->clones);
	text = words_join(&notes, ", ");
	print_line("%-*s  %s  %10s  %10s%s%s", width, info->name, date_text(info->time).s,
		   size_text(info->size).s, row->counted ? size_text(row->frees).s : "-",
		   *text ? "  " : "", text);
	words_free(&notes);
	free(text);
}

static void add_row(struct json_object *object, const struct row *row)
{
	const struct vd_snapshot_info *info = &row->snapshot->info;
	struct json_object *replicas;

	json_set_string(object, "name", info->name);
	json_set_u64(object, "generation", vd_gen_number(info->generation));
	json_set_u64(object, "time", info->time);
	json_set_u64(object, "size", info->size);
	json_set_u64_if(object, "frees", row->counted, row->frees);
	json_set_u64_if(object, "frees_with_all", row->frees_all, row->frees_all ? *row->frees_all : 0);
	json_set_u64(object, "holds", info->holds);
	json_set_u64(object, "opens", info->opens);
	json_set_bool(object, "deleting", info->deleting);
	json_set_bool(object, "temporary", info->temporary);
	json_set_bool(object, "automatic", info->automatic);
	replicas = json_set_array(object, "replicas");
	for (unsigned int i = 0; i < VD_MAX_REPLICAS; i++)
		if (info->replicas & BIT(i))
			json_object_array_add(replicas, json_object_new_int(i + 1));
	json_set_bool(object, "needs_backing", info->needs_backing);
	json_set_string(object, "parent", row->snapshot->parent[0] ? row->snapshot->parent : NULL);
	json_set_bool(object, "current", row->current);
	json_set_words(object, "clones", &row->clones);
}

/* @before is the last snapshot before it that is not being deleted, or NULL. */
static struct row place_in_tree(const struct disk_entry *disks, const struct disk_entry *disk,
				const struct snapshot_entry *snapshot,
				const struct snapshot_entry *before)
{
	const char *name = disk->info.name;
	const struct disk_entry *clone;
	struct row row = {
		.snapshot = snapshot,
		.current = is_full_name(disk->parent, name, snapshot->info.name),
	};

	for_each_entry(clone, disks)
		if (is_full_name(clone->origin, name, snapshot->info.name))
			words_add(&row.clones, xstrdup(clone->info.name));
	/* Without many disks, the snapshots form a line. */
	if (disks->info.name[0] && !snapshot->info.deleting) {
		row.branches = before ? !is_full_name(snapshot->parent, name, before->info.name) :
					snapshot->parent[0];
		row.before_last = snapshot[1].info.name[0];
	}
	return row;
}

static void list_snapshots(const struct args *args, const struct catalog *catalog,
			   const struct disk_entry *disks, struct json_object *array)
{
	struct disk_entry disk = catalog_disk(catalog, arg_string(args, "disk"));
	struct snapshot_entry *list = catalog_snapshots(catalog, disk.info.name);
	struct snapshot_entry *snapshot, *before = NULL;
	bool counted = !arg_given(args, "quick") && list[0].info.name[0];
	int width = strlen("SNAPSHOT");
	u64 frees_all;

	counted = counted && catalog_usage(catalog, disk.info.name, &(struct words){}, &frees_all);
	for_each_entry(snapshot, list)
		width = max_t(int, width, strlen(snapshot->info.name));
	if (!array && list->info.name[0])
		print_line("%-*s  %-19s  %10s  %10s", width, "SNAPSHOT", "TAKEN", "SIZE", "FREES");
	for_each_entry(snapshot, list) {
		struct row row = place_in_tree(disks, &disk, snapshot, before);
		char *name = snapshot->info.name;

		row.counted = !arg_given(args, "quick") && !snapshot->info.deleting &&
			      catalog_usage(catalog, disk.info.name, &(struct words){ &name, 1 },
					    &row.frees);
		row.frees_all = counted ? &frees_all : NULL;
		if (array)
			add_row(json_append_object(array), &row);
		else
			print_row(&row, width);
		words_free(&row.clones);
		if (!snapshot->info.deleting)
			before = snapshot;
	}
	if (!array && counted && list[1].info.name[0])
		print_line("Deleting all of them would free %s.", size_text(frees_all).s);
	free(list);
}

static int run_list(const struct args *args)
{
	struct catalog *catalog = catalog_open_named(args, false);
	struct json_object *array = arg_given(args, "json") ? json_object_new_array() : NULL;
	struct disk_entry *disks = catalog_has_many_disks(catalog) ?
				   catalog_visible_disks(catalog) : xzalloc(sizeof(*disks));

	list_snapshots(args, catalog, disks, array);
	if (array)
		json_print(array);
	free(disks);
	catalog_close(catalog);
	return 0;
}

static const struct command_option list_options[] = {
	QUICK_OPTION,
	{}
};

const struct command snapshot_list_command = {
	.name = "snapshot list",
	.operands = "NAME",
	.summary = "List snapshots, with the space that deleting each would free",
	.example = "vdiskctl snapshot list data",
	.options = { list_options, disk_options, member_options, key_unlock_options, json_options },
	.run = run_list,
};

static int run_edit(const struct args *args, enum edit_kind kind)
{
	struct catalog *catalog = catalog_open_named(args, true);
	struct disk_entry disk = catalog_disk(catalog, arg_string(args, "disk"));

	catalog_edit(catalog, &(struct edit){ kind, disk.info.name, args->operands[1] });
	catalog_close(catalog);
	return 0;
}

static void foretell(const struct args *args, const struct catalog *catalog, const char *disk,
		     const struct words *names)
{
	struct json_object *root;
	u64 bytes;

	if (!catalog_usage(catalog, disk, names, &bytes))
		die("%s: cannot count the space; see 'vdiskctl status', and try again", catalog->name);
	if (!arg_given(args, "json")) {
		print_line("%s: deleting %u snapshot%s would free %s", catalog->name, names->count,
			   names->count == 1 ? "" : "s", size_text(bytes).s);
		return;
	}
	root = json_object_new_object();
	json_set_words(root, "snapshots", names);
	json_set_u64(root, "frees", bytes);
	json_print(root);
}

/* A mistake in any of several names is to delete nothing. */
static void check_names(const struct catalog *catalog, const char *disk, const struct words *names,
			bool dry_run)
{
	for (unsigned int i = 0; i < names->count; i++) {
		struct vd_snapshot_info info = catalog_snapshot(catalog, disk, names->list[i]).info;

		if (words_find(names, names->list[i]) != (int)i)
			die("%s: the snapshot %s is named twice; name it once", catalog->name,
			    names->list[i]);
		if (!dry_run && (info.opens || info.holds))
			die("%s: the snapshot %s is %s; leave it out", catalog->name, info.name,
			    info.opens ? "open" : "held");
	}
}

static int run_delete(const struct args *args)
{
	struct words names = { args->operands + 1, args->nr_operands - 1 };
	bool dry_run = arg_given(args, "dry-run");
	struct catalog *catalog;
	struct disk_entry disk;

	if (names.count > VD_MAX_NAMED)
		die_usage("at most %u snapshots can be named at once", VD_MAX_NAMED);
	if (!dry_run)
		refuse_options(args, json_options, "needs --dry-run");
	catalog = catalog_open_named(args, !dry_run);
	disk = catalog_disk(catalog, arg_string(args, "disk"));
	if (dry_run || names.count > 1)
		check_names(catalog, disk.info.name, &names, dry_run);

	if (dry_run) {
		foretell(args, catalog, disk.info.name, &names);
	} else {
		for (unsigned int i = 0; i < names.count; i++)
			catalog_edit(catalog, &(struct edit){ EDIT_SNAPSHOT_DELETE, disk.info.name,
							      names.list[i] });
		catalog_finish_merge(catalog, arg_given(args, "wait"));
	}
	catalog_close(catalog);
	return 0;
}

static const struct command_option delete_options[] = {
	{ "dry-run", NULL, "Only say how much space deleting them together would free" },
	{}
};

const struct command snapshot_delete_command = {
	.name = "snapshot delete",
	.operands = "NAME SNAP...",
	.summary = "Delete snapshots, with a merge in the background",
	.example = "vdiskctl snapshot delete data monday\n"
		   "vdiskctl snapshot delete --dry-run data monday tuesday",
	.options = { delete_options, wait_options, disk_options, member_options, key_unlock_options,
		     json_options },
	.run = run_delete,
};

static int run_hold(const struct args *args)
{
	return run_edit(args, EDIT_HOLD);
}

const struct command snapshot_hold_command = {
	.name = "snapshot hold",
	.operands = "NAME SNAP",
	.summary = "Keep a snapshot from being deleted, as a clone in another store does",
	.example = "vdiskctl snapshot hold data monday",
	.options = { disk_options, member_options, key_unlock_options },
	.run = run_hold,
};

static int run_release(const struct args *args)
{
	return run_edit(args, EDIT_RELEASE);
}

const struct command snapshot_release_command = {
	.name = "snapshot release",
	.operands = "NAME SNAP",
	.summary = "Drop one hold, such as that of a clone that is gone",
	.example = "vdiskctl snapshot release data monday",
	.options = { disk_options, member_options, key_unlock_options },
	.run = run_release,
};

static int run_revert(const struct args *args)
{
	struct catalog *catalog = catalog_open_named(args, true);

	snapshot_revert(args, catalog, args->operands[1]);
	catalog_close(catalog);
	return 0;
}

static const struct command_option revert_options[] = {
	{ "keep", NULL, "Keep the newer snapshots" },
	{}
};

const struct command snapshot_revert_command = {
	.name = "snapshot revert",
	.operands = "NAME SNAP",
	.summary = "Return an unused disk to a snapshot, dropping all that is newer",
	.example = "vdiskctl snapshot revert data monday\n"
		   "vdiskctl snapshot revert --keep data monday",
	.options = { revert_options, yes_options, wait_options, backing_options, disk_options,
		     member_options, key_unlock_options },
	.run = run_revert,
};
