// SPDX-License-Identifier: GPL-2.0
#include "disk.h"

static void add_name(struct words *message, const char *name)
{
	words_add(message, table_quote(name));
}

static void add_number(struct words *message, const char *keyword, u64 number)
{
	words_add(message, xasprintf("%s%s%llu", keyword, *keyword ? " " : "", number));
}

static struct words disk_message(const char *verb, const char *disk)
{
	struct words message = {};

	words_add(&message, xasprintf("disk %s", verb));
	if (disk)
		add_name(&message, disk);
	return message;
}

static struct words snapshot_message(const struct mapped *mapped, const char *verb,
				     const char *disk, const char *snapshot)
{
	struct words message = {};

	if (!mapped->disk || !streq(disk, mapped->disk)) {
		words_add(&message, xstrdup("on"));
		add_name(&message, disk);
	}
	words_add(&message, xasprintf("snapshot %s", verb));
	if (snapshot)
		add_name(&message, snapshot);
	return message;
}

/* Frees @message. */
static int send_words(const struct mapped *mapped, struct words message, char **reply)
{
	char *text = words_join(&message, " ");
	int error = mapper_try_message(mapped->name, reply, "%s", text);

	words_free(&message);
	free(text);
	return error;
}

static struct words ask_for_list(const struct mapped *mapped, struct words message)
{
	struct words lines = {};
	char *reply;
	int error = send_words(mapped, message, &reply);

	if (error && error != -ENOENT)
		die("%s: %s", mapped->name, reply);
	if (!error)
		lines = words_split(reply, "\n");
	free(reply);
	return lines;
}

#define copy_word(to, words, key)	snprintf(to, sizeof(to), "%s", word_value(words, key))

/* The status of a mapped disk has many of the keys of a line of "disk list". */
static void parse_disk(const struct words *words, struct disk_entry *disk)
{
	disk->info = (struct vd_disk_info){
		.family = vd_map_id(word_number(words, "family")),
		.time = word_number(words, "time"),
		.size = word_number(words, "size"),
		.used = word_number(words, "used"),
		.quota = word_number(words, "quota"),
		.backing_size = word_number(words, "backing_size"),
		.backing_print = word_number(words, "backing_print"),
		.receipt.offset = word_number(words, "received"),
		.sector_size = word_number(words, "sector_size"),
		.staging = word_number(words, "staging"),
		.expired = word_number(words, "expired"),
		.nr_snapshots = word_number(words, "snapshots"),
		.unfinished = word_number(words, "unfinished"),
		.needs_backing = word_number(words, "needs_backing"),
		.snapshots_need_backing = word_number(words, "snapshots_need_backing"),
	};
	hex_decode(word_value(words, "tag"), disk->info.receipt.tag, VD_SNAPSHOT_ID_SIZE);
	copy_word(disk->info.name, words, "name");
	copy_word(disk->parent, words, "parent");
	copy_word(disk->origin, words, "origin");
	disk->open_as = device_number(word_value(words, "open_as"));
	disk->backing = device_number(word_value(words, "backing"));
}

static struct disk_entry *disks_of_old_module(const struct mapped *mapped, const char *disk)
{
	struct disk_entry *list = xzalloc(2 * sizeof(*list));
	struct mapper_info info;

	if (disk && !streq(disk, VD_MAIN_DISK))
		return list;
	parse_disk(&mapped->status, list);
	strcpy(list->info.name, VD_MAIN_DISK);
	if (!mapped->snapshot && mapper_exists(mapped->name, &info))
		list->open_as = info.number;
	return list;
}

struct disk_entry *mapped_disks(const struct mapped *mapped, const char *disk)
{
	struct disk_entry *list;
	struct words lines;

	if (mapped->old_module)
		return disks_of_old_module(mapped, disk);
	lines = ask_for_list(mapped, disk_message("list", disk));
	list = xzalloc((lines.count + 1) * sizeof(*list));
	for (unsigned int i = 0; i < lines.count; i++) {
		struct words words = words_split(lines.list[i], " ");

		parse_disk(&words, &list[i]);
		words_free(&words);
	}
	words_free(&lines);
	return list;
}

struct snapshot_entry *mapped_snapshots(const struct mapped *mapped, const char *disk)
{
	struct words lines = ask_for_list(mapped, snapshot_message(mapped, "list", disk, NULL));
	struct snapshot_entry *list = xzalloc((lines.count + 1) * sizeof(*list));

	for (unsigned int i = 0; i < lines.count; i++) {
		struct words words = words_split(lines.list[i], " ");
		struct vd_snapshot_info *info = &list[i].info;

		*info = (struct vd_snapshot_info){
			.generation = vd_gen(word_number(&words, "generation")),
			.time = word_number(&words, "time"),
			.size = word_number(&words, "size"),
			.holds = word_number(&words, "holds"),
			.opens = word_number(&words, "opens"),
			.replicas = word_number(&words, "replicas"),
			.deleting = word_number(&words, "deleting"),
			.temporary = word_number(&words, "temporary"),
			.automatic = word_number(&words, "automatic"),
			.needs_backing = word_number(&words, "needs_backing"),
		};
		copy_word(info->name, &words, "name");
		copy_word(list[i].parent, &words, "parent");
		hex_decode(word_value(&words, "id"), info->id, sizeof(info->id));
		words_free(&words);
	}
	words_free(&lines);
	return list;
}

static struct words usage_message(const struct mapped *mapped, const char *disk,
				  const struct words *snapshots, u64 cursor)
{
	struct words words;

	if (!snapshots)
		words = disk_message("usage", disk);
	else if (snapshots->count == 1)
		words = snapshot_message(mapped, "usage", disk, snapshots->list[0]);
	else
		words = snapshot_message(mapped, "usage_of", disk, NULL);
	add_number(&words, "", cursor);
	for (unsigned int i = 0; snapshots && snapshots->count > 1 && i < snapshots->count; i++)
		add_name(&words, snapshots->list[i]);
	return words;
}

bool mapped_usage(const struct mapped *mapped, const char *disk, const struct words *snapshots,
		  u64 *bytes)
{
	bool more = true;
	u64 cursor = 0;
	int error = 0;
	char *reply;

	for (*bytes = 0; more && !error; free(reply)) {
		struct words words;

		error = send_words(mapped, usage_message(mapped, disk, snapshots, cursor), &reply);
		words = words_split(reply, "\n ");
		*bytes += word_number(&words, "bytes");
		cursor = word_number(&words, "next");
		more = !word_is(&words, "next", "end");
		words_free(&words);
	}
	return !error;
}

static const char *const verbs[] = {
	[EDIT_CREATE] = "create",
	[EDIT_CLONE] = "clone",
	[EDIT_RENAME] = "rename",
	[EDIT_QUOTA] = "quota",
	[EDIT_RESIZE] = "resize",
	[EDIT_CLEAR_END] = "clear_end",
	[EDIT_SHRINK] = "shrink",
	[EDIT_FINISH] = "finish",
	[EDIT_DELETE] = "delete",
	[EDIT_PROGRESS] = "progress",
	[EDIT_ADOPT] = "adopt",
	[EDIT_ABANDON] = "abandon",
	[EDIT_SNAPSHOT] = "create",
	[EDIT_SNAPSHOT_DELETE] = "delete",
	[EDIT_DELETE_AFTER] = "delete_after",
	[EDIT_REVERT] = "revert",
	[EDIT_REVERT_KEEP] = "revert",
	[EDIT_HOLD] = "hold",
	[EDIT_RELEASE] = "release",
	[EDIT_EXPIRE] = "expire",
	[EDIT_MARK] = "mark",
	[EDIT_UNMARK] = "unmark",
};

static struct words snapshot_edit(const struct mapped *mapped, const struct edit *edit)
{
	const char *verb = edit->flags & VD_MAP_TEMPORARY ? "temporary" :
			   edit->flags & VD_MAP_AUTOMATIC ? "automatic" : verbs[edit->kind];
	struct words message = snapshot_message(mapped, verb, edit->disk, edit->snapshot);

	if (edit->replica)
		add_number(&message, "", edit->replica);
	for (unsigned int i = 0; i < edit->others.count; i++)
		add_name(&message, edit->others.list[i]);
	if (edit->kind == EDIT_REVERT_KEEP)
		words_add(&message, xstrdup("keep"));
	return message;
}

static struct words disk_edit(const struct edit *edit)
{
	struct words message = disk_message(verbs[edit->kind], edit->disk);

	if (edit->kind == EDIT_PROGRESS) {
		words_add(&message, hex_encode(edit->receipt.tag, sizeof(edit->receipt.tag)));
		add_number(&message, "", edit->receipt.offset);
	} else if (edit->kind == EDIT_ADOPT) {
		add_name(&message, edit->new_name);
		add_name(&message, edit->snapshot);
		words_add(&message, hex_encode(edit->id, sizeof(edit->id)));
		add_number(&message, "", edit->time);
	} else if (edit->new_name) {
		if (edit->snapshot)
			add_name(&message, edit->snapshot);
		add_name(&message, edit->new_name);
	}
	if (edit->size)
		add_number(&message, "", edit->size);
	if (edit->sector_size)
		add_number(&message, "sector_size", edit->sector_size);
	if (edit->kind == EDIT_QUOTA || edit->quota)
		add_number(&message, edit->kind == EDIT_QUOTA ? "" : "quota", edit->quota);
	if (edit->backing_number)
		words_add(&message,
			  xasprintf("backing %s", device_number_text(edit->backing_number).s));
	if (edit->force)
		words_add(&message, xstrdup("force"));
	if (edit->unfinished)
		words_add(&message, xstrdup("unfinished"));
	if (edit->staging)
		words_add(&message, xstrdup("staging"));
	return message;
}

int mapped_edit(const struct mapped *mapped, const struct edit *edit, struct vd_error *err)
{
	bool of_snapshot = edit->kind >= EDIT_SNAPSHOT;
	char *reply;
	int error;

	if (mapped->old_module && (!of_snapshot || edit->kind == EDIT_REVERT_KEEP))
		return set_error(err, -EOPNOTSUPP,
				 "the module is older than vdiskctl; close all disks, and load the new one");
	error = send_words(mapped, of_snapshot ? snapshot_edit(mapped, edit) : disk_edit(edit),
			   &reply);
	if (error)
		set_error(err, error, "%s", reply);
	free(reply);
	return error;
}

static void name_snapshot(const struct mapped *mapped, struct lost_range *range, u64 generation)
{
	struct snapshot_entry *list = mapped_snapshots(mapped, range->disk), *snapshot;

	for_each_entry(snapshot, list)
		if (vd_gen_number(snapshot->info.generation) == generation)
			memcpy(range->snapshot, snapshot->info.name, VD_NAME_SIZE);
	free(list);
}

struct lost_range *mapped_lost(const struct mapped *mapped)
{
	struct lost_range *ranges;
	struct words lines;

	if (mapped->snapshot || !word_number(&mapped->status, "lost"))
		return xzalloc(sizeof(*ranges));
	lines = ask_for_list(mapped, words_split("lost", " "));
	ranges = xzalloc((lines.count + 1) * sizeof(*ranges));
	for (unsigned int i = 0; i < lines.count; i++) {
		struct words words = words_split(lines.list[i], " ");
		u64 generation = word_number(&words, "snapshot");
		struct lost_range *range = &ranges[i];

		range->offset = word_number(&words, "offset");
		range->length = word_number(&words, "length");
		copy_word(range->disk, &words, "disk");
		if (mapped->old_module)
			strcpy(range->disk, VD_MAIN_DISK);
		if (generation && range->disk[0])
			name_snapshot(mapped, range, generation);
		range->in_fork = generation && !range->snapshot[0];
		words_free(&words);
	}
	words_free(&lines);
	return ranges;
}

struct words mapped_backed_snapshots(const struct mapped *mapped)
{
	struct snapshot_entry *list, *snapshot;
	struct words names = {};

	if (!mapped->disk || mapped->snapshot ||
	    !word_number(&mapped->status, "snapshots_need_backing"))
		return names;
	list = mapped_snapshots(mapped, mapped->disk);
	for_each_entry(snapshot, list)
		if (snapshot->info.needs_backing)
			words_add(&names, xstrdup(snapshot->info.name));
	free(list);
	return names;
}
