// SPDX-License-Identifier: GPL-2.0
/* Changing a disk's size and a store's devices, all by reloading a table. */
#include "tasks.h"

struct change {
	const char *name;
	struct text uuid;
	struct mapped *mapped;
	struct table *table;
	struct words left_out;	/* the devices that @table has lost since it was loaded */
};

static void read_again(struct change *change)
{
	mapped_free(change->mapped);
	change->mapped = mapped_read(change->name);
}

/* With the devices that have failed, too. */
static struct table *whole_table(const struct mapped *mapped)
{
	struct table *table = mapped_table(mapped);

	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		table_add_device(table, mapped->devices[i].number);
	return table;
}

static void take_turn(struct change *change)
{
	lock_take(change->uuid.s);
	read_again(change);
	change->table = whole_table(change->mapped);
}

static void end_turn(struct change *change)
{
	table_free(change->table);
	lock_drop(change->uuid.s);
}

static struct change begin_change(const char *name)
{
	struct change change = { .name = name, .mapped = mapped_read(name) };

	if (change.mapped->read_only)
		die("%s: is read-only; open it for writing", name);
	snprintf(change.uuid.s, sizeof(change.uuid.s), "%s", change.mapped->uuid);
	take_turn(&change);
	return change;
}

static int end_change(struct change *change)
{
	end_turn(change);
	mapped_free(change->mapped);
	return 0;
}

static void remove_from_table(struct change *change, dev_t number)
{
	table_remove_device(change->table, number);
	if (number)
		words_add(&change->left_out, xstrdup(device_number_text(number).s));
}

struct eviction {
	const struct change *change;
	dev_t device;
	struct words names;	/* of the store's mapped devices that hold it */
	const char *name;
};

static bool note_holder(void *context, dev_t holder)
{
	struct eviction *eviction = context;
	char *name = mapper_name_of(holder);

	if (name)
		words_add(&eviction->names, name);
	return false;
}

static void reload_without(void *context)
{
	struct eviction *eviction = context;
	struct mapped *mapped = mapped_read(eviction->name);
	struct table *table = mapped_table(mapped);
	struct mapper_info info;

	if (mapper_exists(mapped->name, &info) && info.suspended)
		die("%s: is suspended", mapped->name);
	table_remove_device(table, eviction->device);
	if (mapped_share_a_store(mapped, eviction->change->mapped))
		mapped_reload(mapped->name, table);
	table_free(table);
	mapped_free(mapped);
}

/* Device-mapper keeps a device claimed for as long as any table names it. */
static void evict(const struct change *change, dev_t device)
{
	struct eviction eviction = { change, device };

	block_visit_holders(device, note_holder, &eviction);
	for (unsigned int i = 0; i < eviction.names.count; i++) {
		char *failure;

		eviction.name = eviction.names.list[i];
		failure = attempt(reload_without, &eviction);
		if (failure)
			warning("%s; it keeps the device that has left until it is closed",
				failure);
		free(failure);
	}
	words_free(&eviction.names);
}

/* A reload releases only a device that the table before it has named. */
static void name_leaving_devices(struct change *change)
{
	struct table *loaded = mapper_table(change->name), *whole = whole_table(change->mapped);

	if (change->left_out.count && whole->devices.count > loaded->devices.count)
		mapper_reload(change->name, whole);
	table_free(whole);
	table_free(loaded);
}

static void apply_change(struct change *change)
{
	name_leaving_devices(change);
	mapped_reload(change->name, change->table);
	read_again(change);
	for (unsigned int i = 0; i < change->left_out.count; i++) {
		dev_t number = device_number(change->left_out.list[i]);

		if (words_find(&change->table->devices, change->left_out.list[i]) >= 0)
			continue;
		if (mapped_uses(change->mapped, number))
			die("%s: still works, so it can leave the store only while %s alone is open; close the others",
			    device_name(number), change->name);
		evict(change, number);
	}
	words_free(&change->left_out);
}

/* Closes @file. From here on the store may depend on it, so a new one is kept. */
static void add_to_table(struct change *change, struct file_device *file)
{
	table_add_device(change->table, file_device_share(file));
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

/* The devices that work. A new device must overlap neither them, nor a disk or a backing. */
static struct members *protect_store(const struct change *change)
{
	struct members *members = mapped_members(change->name, ACCESS_PEEK);
	const struct words *status = &change->mapped->status;
	char *node = mapper_path(change->name);

	protect_input(node);
	for (unsigned int i = 0; i < members->count; i++)
		protect_input(members->list[i].file->vd.name);
	if (change->mapped->many_disks || !change->mapped->disk ||
	    word_number(status, "needs_backing") || word_number(status, "snapshots_need_backing"))
		protect_backings(members);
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

/* Waits for the @job if asked to, and then releases the devices that the store no longer uses. */
static void finish_job(const struct args *args, struct change *change, const char *job)
{
	struct words *devices;

	if (!arg_given(args, "wait"))
		return;
	end_turn(change);
	job_wait(change->name, job);
	take_turn(change);
	devices = &change->table->devices;
	for (unsigned int i = devices->count; i--;)
		if (!mapped_uses(change->mapped, device_number(devices->list[i])))
			remove_from_table(change, device_number(devices->list[i]));
	if (change->left_out.count)
		apply_change(change);
}

/* Reloads the table, which now has the device @path. */
static void take_in(struct change *change, const char *path)
{
	dev_t number = table_device(change->table, path);
	const struct mapped_member *device;

	apply_change(change);
	device = find_in_store(change->mapped, number);
	if (!mapped_uses(change->mapped, number) || (device && device->out))
		die("%s: still does not work; see 'dmesg', or use 'vdiskctl device replace'", path);
}

/* The number that a new device gets. */
static unsigned int free_number(const struct change *change)
{
	unsigned int number = 0;

	while (number < change->mapped->nr_devices && !change->mapped->devices[number].removed)
		number++;
	if (number == VD_MAX_DEVICES)
		die("%s: has %u devices, which is the limit; remove one, or replace one with a larger one",
		    change->name, VD_MAX_DEVICES);
	return number;
}

static void add_member(const struct args *args, const struct change *change,
		       const struct members *members, struct file_device *file)
{
	const struct mapped *mapped = change->mapped;
	unsigned int number = free_number(change);

	blank_check(args, file);
	label(members, file, number);
	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		if (mapped->devices[i].out && !mapped->devices[i].replacement &&
		    !word_is(&mapped->status, "move", "remove"))
			warning("%s: is still degraded, because adding a device only adds room; to rebuild device %u on it, run 'vdiskctl device replace %s %u %s'",
				change->name, i, change->name, i, file->vd.name);
}

static int attach_device(const struct args *args, bool may_be_new)
{
	struct change change = begin_change(live_name(args->operands[0]));
	const char *path = args->operands[1];
	dev_t number = table_device(change.table, path);
	const struct mapped_member *device = find_in_store(change.mapped, number);

	if (number && !(device && device->out))
		die("%s: is a device of %s already; if it has grown, run 'vdiskctl resize %s'", path,
		    change.name, change.name);
	if (!number) {
		struct members *members = protect_store(&change);
		struct file_device *file = may_be_new ? take_device(args, path, 0) :
							file_device_open(path, ACCESS_WRITE);
		int index = returning_member(change.mapped, members, file);

		if (index >= 0)
			remove_from_table(&change, change.mapped->devices[index].number);
		else if (!may_be_new)
			die("%s: is not a device that %s is missing; check what is connected there, or use 'vdiskctl device replace'",
			    path, change.name);
		else
			add_member(args, &change, members, file);
		add_to_table(&change, file);
		members_close(members);
	}
	take_in(&change, path);
	finish_job(args, &change, "resilver");
	return end_change(&change);
}

int device_add(const struct args *args)
{
	return attach_device(args, true);
}

int device_reattach(const struct args *args)
{
	return attach_device(args, false);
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
	if (number && !mapped_uses(mapped, number))
		die("%s: has left the store already; release it with 'vdiskctl device release %s %s'",
		    old, change->name, old);
	if (parse_number(old, &index) && index < mapped->nr_devices &&
	    !mapped->devices[index].removed)
		return index;
	for (index = 0; streq(old, "missing") && index < mapped->nr_devices; index++)
		if (!mapped->devices[index].number && !mapped->devices[index].removed)
			return index;
	die("%s: is not a device of %s; give its number, from 'vdiskctl status %s'", old,
	    change->name, change->name);
}

/* A smaller device cannot take the place of another. It is added, and the other is removed. */
static bool takes_removal(const struct change *change, const char *path, u64 size, unsigned int index)
{
	char *reply;

	if (size >= change->mapped->devices[index].size)
		return false;
	if (size < VD_MIN_DEVICE_SIZE)
		die("%s: has %llu bytes, too small to replace device %u; a device needs %s", path,
		    size, index, size_text(VD_MIN_DEVICE_SIZE).s);
	if (mapper_try_message(change->name, &reply, "device fits %u %llu", index, size))
		die("%s: has %llu bytes, and cannot replace the larger device %u: %s", path, size,
		    index, reply);
	free(reply);
	return true;
}

/* A device that has been away has missed the changes to these areas. */
static void level_areas(const struct change *change)
{
	struct members *members = mapped_members(change->name, ACCESS_UPDATE);

	key_level_slots(members);
	if (properties_bad_copies(members))
		properties_write(members);
	members_close(members);
}

static void start_removal(struct change *change, unsigned int index, const char *pace)
{
	const struct mapped *mapped = change->mapped;

	level_areas(change);
	free(mapper_message(change->name, "device remove %u %s", index, pace));
	if (word_number(&mapped->status, "spread") && mapped_count_devices(mapped) == 2)
		warning("%s: both copies will be on one device, so the store cannot survive the loss of that device; to keep one copy, run 'vdiskctl copies %s 1'",
			change->name, change->name);
	mapped_note_reshaped(mapped);

	/* No table can be loaded with a dead device that is no longer a member. */
	if (mapped->devices[index].out && mapped->devices[index].number) {
		remove_from_table(change, mapped->devices[index].number);
		apply_change(change);
	}
}

/* The outcome of a job is hidden by that of the next, so this goes by the store's devices. */
static void finish_removal(const struct args *args, struct change *change, unsigned int index)
{
	finish_job(args, change, "remove");
	if (arg_given(args, "wait") && index < change->mapped->nr_devices &&
	    !change->mapped->devices[index].removed)
		die("%s: the removal has been cancelled, and device %u is still in use", change->name,
		    index);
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
	if (device->size < mapped->devices[index].size)
		die("%s: is in use already, and smaller than device %u; give another device, or run 'vdiskctl device remove %s %u'",
		    path, index, change->name, index);
	if (!can_leave(mapped, device) || device == &mapped->devices[index])
		die("%s: is in use as device %td of %s; give another device", path,
		    device - mapped->devices, change->name);
	remove_from_table(change, device->number);
	apply_change(change);
	return true;
}

int device_replace(const struct args *args)
{
	struct change change = begin_change(live_name(args->operands[0]));
	unsigned int index = find_old(&change, args->operands[1]);
	struct mapped_member old = change.mapped->devices[index];
	const char *path = args->operands[2];
	struct file_device *file;
	struct members *members;
	bool was_ours, smaller;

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
	smaller = takes_removal(&change, path, file->vd.size, index);
	if (!was_ours)
		blank_check(args, file);
	label(members, file, smaller ? free_number(&change) : index);
	add_to_table(&change, file);
	members_close(members);
	take_in(&change, path);
	if (smaller) {
		start_removal(&change, index, "");
		finish_removal(args, &change, index);
	} else {
		finish_job(args, &change, "resilver");
	}
	return end_change(&change);
}

int device_remove(const struct args *args)
{
	char *pace = pace_words(args);
	struct change change = begin_change(live_name(args->operands[0]));
	unsigned int index = find_old(&change, args->operands[1]);
	const struct words *status = &change.mapped->status;

	if (change.mapped->devices[index].replacement)
		die("%s: device %u is being replaced; wait for that, or release its replacement",
		    change.name, index);
	/* With --wait and no new pace, this follows a removal of that device that has begun. */
	if (!arg_given(args, "wait") || *pace || !word_is(status, "move", "remove") ||
	    word_number(status, "move_device") != index)
		start_removal(&change, index, pace);
	finish_removal(args, &change, index);
	free(pace);
	return end_change(&change);
}

/* A device that has been replaced may be left in the table of another mapped device only. */
static dev_t find_in_other_table(const struct change *change, const char *path)
{
	struct mapped *other = mapped_on_path(path);
	dev_t number = 0;

	if (other && mapped_share_a_store(other, change->mapped)) {
		struct table *table = mapper_table(other->name);

		number = table_device(table, path);
		table_free(table);
	}
	mapped_free(other);
	return number;
}

int device_release(const struct args *args)
{
	struct change change = begin_change(live_name(args->operands[0]));
	const char *path = args->operands[1];
	dev_t number = table_device(change.table, path) ?: find_in_other_table(&change, path);
	const struct mapped_member *device = find_in_store(change.mapped, number);

	if (!number)
		die("%s: is not a device of %s; see 'vdiskctl status %s'", path, change.name,
		    change.name);
	if (device && !device->out && !can_leave(change.mapped, device))
		die("%s: %s still needs it; use 'vdiskctl device replace' or 'vdiskctl device remove'",
		    path, change.name);
	remove_from_table(&change, number);
	apply_change(&change);
	return end_change(&change);
}

static u64 new_size(const char *name, const struct vd_disk_info *disk, const char *text, bool shrink)
{
	u64 size, base = *text == '+' ? disk->size : 0;

	if (!parse_size(text + (*text == '+'), &size))
		die_usage("'%s' is not a size such as 10G or +512M", text);
	if (size > VD_MAX_DISK_SIZE - base)
		die("%s: %s is too large; the limit is %s", name, text,
		    size_text(VD_MAX_DISK_SIZE).s);
	size += base;
	if (size < disk->size && !shrink)
		die("%s: has %s, and a disk cannot shrink without --shrink; shrink its file system first",
		    name, size_text(disk->size).s);
	if (!size)
		die_usage("a disk needs a size above 0");
	if (size % disk->sector_size)
		die_usage("%s is not a whole number of %u-byte sectors, such as %llu", text,
			  disk->sector_size, round_up(size, disk->sector_size));
	return size;
}

/* A @size of 0 leaves it as it is. */
static void resize_mapped(const char *name, u64 size)
{
	struct change change = begin_change(name);

	change.table->size = size ?: change.table->size;
	for (unsigned int i = 0; i < change.table->devices.count; i++)
		loop_refresh(device_number(change.table->devices.list[i]));
	apply_change(&change);
	end_change(&change);
}

static void change_size(const struct args *args, struct catalog *catalog, const char *text)
{
	struct disk_entry disk = catalog_disk(catalog, arg_string(args, "disk"));
	u64 size = new_size(catalog->name, &disk.info, text, arg_given(args, "shrink"));
	char *name = disk.open_as ? mapper_name_of(disk.open_as) : NULL;

	if (size < disk.info.size)
		disk_shrink(args, catalog, &disk, size);
	else if (name)
		resize_mapped(name, size);
	else
		catalog_edit(catalog, &(struct edit){ EDIT_RESIZE, disk.info.name, .size = size });
	free(name);
}

int disk_resize(const struct args *args)
{
	struct catalog *catalog;

	if (args->nr_operands == 1 && (arg_given(args, "disk") || arg_given(args, "shrink")))
		die_usage("--%s: needs a SIZE", arg_given(args, "disk") ? "disk" : "shrink");
	if (args->nr_operands == 1) {
		resize_mapped(live_name(args->operands[0]), 0);
		return 0;
	}
	catalog = catalog_open_named(args, true);
	change_size(args, catalog, args->operands[1]);
	catalog_close(catalog);
	return 0;
}
