// SPDX-License-Identifier: GPL-2.0
/* Changing an open disk's size and devices, all by reloading its table. */
#include "tasks.h"

struct change {
	const char *name;
	struct mapped *mapped;
	struct table *table;
};

static struct change begin_change(const struct args *args)
{
	struct change change = { .name = live_name(args->operands[0]) };

	change.mapped = mapped_read(change.name);
	change.table = mapper_table(change.name);
	if (change.table->read_only)
		die("%s: is read-only; open it for writing", change.name);
	/* It has done its work, and may name a device that is about to leave. */
	table_remove(change.table, "prefer");
	for (unsigned int i = 0; i < change.mapped->nr_devices; i++)
		if (change.mapped->devices[i].out && !table_find(change.table, "degraded"))
			table_add(change.table, "degraded");
	return change;
}

static void apply_change(struct change *change)
{
	reload_and_release(change->name, change->table);
	mapped_free(change->mapped);
	change->mapped = mapped_read(change->name);
}

static int end_change(struct change *change)
{
	mapped_free(change->mapped);
	table_free(change->table);
	return 0;
}

static void remove_from_table(struct change *change, dev_t number)
{
	int index = words_find(&change->table->devices, device_number_text(number).s);

	if (index >= 0)
		words_remove(&change->table->devices, index);
}

/* Closes @file. From here on the store may depend on it, so a new one is kept. */
static void add_to_table(struct change *change, struct file_device *file)
{
	words_add(&change->table->devices, xstrdup(device_number_text(file_device_share(file)).s));
	file_device_close(file);
	blank_keep();
}

/* The store's entry for a block device, or NULL. */
static const struct mapped_member *find_in_store(const struct mapped *mapped, dev_t number)
{
	for (unsigned int i = 0; number && i < mapped->nr_devices; i++)
		if (mapped->devices[i].number == number)
			return &mapped->devices[i];
	return NULL;
}

/* Whether @file is a device of the store that has been away; then which one, else -1. */
static int returning_member(const struct mapped *mapped, const struct members *members,
			    struct file_device *file)
{
	struct vd_identity id;
	struct vd_error err;

	if (vd_probe(&file->vd, &id, &err) || id.joining || id.member >= mapped->nr_devices ||
	    memcmp(id.uuid, members->id.uuid, VD_UUID_SIZE) ||
	    memcmp(id.member_uuids[id.member], members->id.member_uuids[id.member], VD_UUID_SIZE))
		return -1;
	return mapped->devices[id.member].out ? (int)id.member : -1;
}

/* The devices that work. A new device must overlap neither them, nor the disk or its backing. */
static struct members *protect_store(const struct change *change)
{
	struct members *members = mapped_members(change->name, ACCESS_PEEK);
	struct words backed = mapped_backed_snapshots(change->mapped);
	char *node = mapper_path(change->name);

	protect_input(node);
	for (unsigned int i = 0; i < members->count; i++)
		protect_input(members->list[i].file->vd.name);
	if (word_number(&change->mapped->status, "needs_backing") || backed.count)
		protect_backing(backing_recorded(members));
	words_free(&backed);
	free(node);
	return members;
}

static void label(const struct members *members, struct file_device *file, unsigned int index)
{
	struct member member = { .file = file, .recognised = true };
	struct vd_error err;

	blank_wipe(file);
	if (vd_label(&file->vd, &members->id, index, &err) || vd_probe(&file->vd, &member.id, &err))
		die("%s", err.text);
	key_copy_slots(members, &member);
	properties_copy(members, &member);
}

static struct file_device *take_device(const struct args *args, const char *path, u64 size)
{
	if (!blank_needs_file(path))
		return file_device_open(path, ACCESS_WRITE);
	if (!size && !arg_given(args, "capacity"))
		die("%s: is missing or empty; give --capacity to have it created", path);
	return blank_make_file(args, path, size);
}

/* Waits if asked to, and then releases the devices that have been replaced. */
static void finish_rebuild(const struct args *args, struct change *change)
{
	struct words *devices = &change->table->devices;
	unsigned int count = devices->count;

	if (!arg_given(args, "wait"))
		return;
	job_wait(change->name, "resilver");
	mapped_free(change->mapped);
	change->mapped = mapped_read(change->name);
	for (unsigned int i = count; i--;)
		if (!mapped_uses(change->mapped, device_number(devices->list[i])))
			words_remove(devices, i);
	if (devices->count < count)
		apply_change(change);
}

/* Reloads the table, which now has the device @path, and ends the change. */
static int take_in(const struct args *args, struct change *change, const char *path)
{
	dev_t number = table_device(change->table, path);
	const struct mapped_member *device;

	apply_change(change);
	device = find_in_store(change->mapped, number);
	if (!mapped_uses(change->mapped, number) || (device && device->out))
		die("%s: still does not work; see 'dmesg', or use 'vdiskctl device replace'", path);
	finish_rebuild(args, change);
	return end_change(change);
}

static void add_member(const struct args *args, const struct change *change,
		       const struct members *members, struct file_device *file)
{
	const struct mapped *mapped = change->mapped;

	if (mapped->nr_devices == VD_MAX_DEVICES)
		die("%s: has %u devices, which is the limit; replace one with a larger one",
		    change->name, VD_MAX_DEVICES);
	blank_check(args, file);
	label(members, file, mapped->nr_devices);
	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		if (mapped->devices[i].out && !mapped->devices[i].replacement)
			warning("%s: is still degraded, because adding a device only adds room; to rebuild device %u on it, run 'vdiskctl device replace %s %u %s'",
				change->name, i, change->name, i, file->vd.name);
}

int device_add(const struct args *args)
{
	struct change change = begin_change(args);
	const char *path = args->operands[1];
	dev_t number = table_device(change.table, path);
	const struct mapped_member *device = find_in_store(change.mapped, number);

	if (number && !(device && device->out))
		die("%s: is a device of %s already; if it has grown, run 'vdiskctl resize %s'", path,
		    change.name, change.name);
	if (!number) {
		struct members *members = protect_store(&change);
		struct file_device *file = take_device(args, path, 0);
		int index = returning_member(change.mapped, members, file);

		if (index >= 0)
			remove_from_table(&change, change.mapped->devices[index].number);
		else
			add_member(args, &change, members, file);
		add_to_table(&change, file);
		members_close(members);
	}
	return take_in(args, &change, path);
}

/* OLD is a path, a number as in the status, or "missing". */
static unsigned int find_old(const struct change *change, const char *old)
{
	const struct mapped *mapped = change->mapped;
	dev_t number = table_device(change->table, old);
	const struct mapped_member *device = find_in_store(mapped, number);
	u64 index;

	if (device)
		return device - mapped->devices;
	if (parse_number(old, &index) && index < mapped->nr_devices)
		return index;
	for (index = 0; streq(old, "missing") && index < mapped->nr_devices; index++)
		if (!mapped->devices[index].number)
			return index;
	die("%s: is not a device of %s; give its number, from 'vdiskctl status %s'", old,
	    change->name, change->name);
}

static void check_fits(const char *path, u64 size, const struct mapped_member *old,
		       unsigned int index)
{
	if (size < old->size)
		die("%s: has %llu bytes, too small to replace device %u; it needs %llu", path, size,
		    index, old->size);
}

/* Whether the device can leave the store for good, although it works. */
static bool can_leave(const struct mapped *mapped, const struct mapped_member *device)
{
	return device->standby && device == &mapped->devices[mapped->nr_devices - 1];
}

/* Takes a device that was added by mistake out again, and returns whether @path was one. */
static bool take_back(struct change *change, const char *path, unsigned int index)
{
	const struct mapped *mapped = change->mapped;
	dev_t number = table_device(change->table, path);
	const struct mapped_member *device = find_in_store(mapped, number);

	if (!device || device->out)
		return false;
	if (!can_leave(mapped, device) || device == &mapped->devices[index])
		die("%s: is in use as device %td of %s; give another device", path,
		    device - mapped->devices, change->name);
	check_fits(path, device->size, &mapped->devices[index], index);
	remove_from_table(change, device->number);
	apply_change(change);
	return true;
}

int device_replace(const struct args *args)
{
	struct change change = begin_change(args);
	unsigned int index = find_old(&change, args->operands[1]);
	struct mapped_member old = change.mapped->devices[index];
	const char *path = args->operands[2];
	struct file_device *file;
	struct members *members;
	bool was_ours;

	if (old.replacement)
		die("%s: device %u is being replaced already; see 'vdiskctl status %s'", change.name,
		    index, change.name);
	was_ours = take_back(&change, path, index);
	if (old.out && old.number) {
		bool reused = table_device(change.table, path) == old.number;

		remove_from_table(&change, old.number);
		if (reused)
			apply_change(&change);
	}
	members = protect_store(&change);
	file = take_device(args, path, old.size);
	check_fits(path, file->vd.size, &old, index);
	if (!was_ours)
		blank_check(args, file);
	label(members, file, index);
	add_to_table(&change, file);
	members_close(members);
	return take_in(args, &change, path);
}

int device_release(const struct args *args)
{
	struct change change = begin_change(args);
	const char *path = args->operands[1];
	dev_t number = table_device(change.table, path);
	const struct mapped_member *device = find_in_store(change.mapped, number);

	if (!number)
		die("%s: is not a device of %s; see 'vdiskctl status %s'", path, change.name,
		    change.name);
	if (device && !device->out && !can_leave(change.mapped, device))
		die("%s: %s still needs it; use 'vdiskctl device replace'", path, change.name);
	remove_from_table(&change, number);
	apply_change(&change);
	return end_change(&change);
}

static u64 new_size(const struct change *change, const char *text)
{
	u64 size, sector_size = word_number(&change->mapped->status, "sector_size");
	u64 base = *text == '+' ? change->table->size : 0;

	if (!parse_size(text + (*text == '+'), &size))
		die_usage("'%s' is not a size such as 10G or +512M", text);
	if (size > VD_MAX_DISK_SIZE - base)
		die("%s: %s is too large; the limit is %s", change->name, text,
		    size_text(VD_MAX_DISK_SIZE).s);
	size += base;
	if (size < change->table->size)
		die("%s: has %s, and a disk cannot shrink; export it into a smaller one",
		    change->name, size_text(change->table->size).s);
	if (size % sector_size)
		die_usage("%s is not a whole number of %llu-byte sectors, such as %llu", text,
			  sector_size, round_up(size, sector_size));
	return size;
}

int disk_resize(const struct args *args)
{
	struct change change = begin_change(args);

	if (args->nr_operands > 1)
		change.table->size = new_size(&change, args->operands[1]);
	for (unsigned int i = 0; i < change.table->devices.count; i++)
		loop_refresh(device_number(change.table->devices.list[i]));
	apply_change(&change);
	return end_change(&change);
}
