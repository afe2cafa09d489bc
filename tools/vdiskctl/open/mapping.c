// SPDX-License-Identifier: GPL-2.0
#include <xxhash.h>

#include "check/verify.h"
#include "clone.h"
#include "closed.h"
#include "key/anchor.h"
#include "key/key.h"
#include "mapping.h"

#define MAX_NO_SPACE_SECONDS	86400	/* that the target takes */
#define STORE_TABLE_SIZE	4096

/* What a table presents. */
struct view {
	struct disk_entry disk;		/* its name is empty for a store table */
	bool needs_backing;
};

static bool is_plain(const char *name)
{
	return strlen(name) <= 64 && !name[strspn(name, PLAIN_CHARACTERS)];
}

static u64 hash_of(const char *name)
{
	return XXH64(name, strlen(name), 0);
}

/*
 * Copies of an image share a store's UUID, so the name is part of device-mapper's. The udev
 * rules make their links from these forms. No disk's own name has an '@'.
 */
static char *mapping_uuid(const struct open_request *request, const char *store, const char *disk)
{
	const char *kind = request->store ? "STORE-" : request->snapshot ? "SNAP-" : "";
	const char *name = request->name;

	if (!*kind && !streq(disk, VD_MAIN_DISK) && is_plain(disk))
		return xasprintf("VDISK-DISK-%016llx-%s-%s", hash_of(name), store, disk);
	if (!*kind && !streq(disk, VD_MAIN_DISK))
		return xasprintf("VDISK-DISK-%016llx-%s-@%016llx", hash_of(name), store,
				 hash_of(disk));
	if (is_plain(name))
		return xasprintf("VDISK-%s%s-%s", kind, store, name);
	return xasprintf("VDISK-%s%s-%016llx", kind, store, hash_of(name));
}

static void create_mapping(const struct open_request *request, const char *store_uuid,
			   const struct view *view, const struct table *table)
{
	char *uuid = mapping_uuid(request, store_uuid, view->disk.info.name);

	mapper_create(request->name, uuid, table);
	free(uuid);
}

static u64 no_space_seconds(const struct args *args)
{
	u64 milliseconds = arg_milliseconds(args, "no-space-timeout", 0);

	if (milliseconds > MAX_NO_SPACE_SECONDS * 1000ULL)
		die("--no-space-timeout: '%s' is too long; the limit is 1d",
		    arg_string(args, "no-space-timeout"));
	return DIV_ROUND_UP(milliseconds, 1000);
}

static u64 low_water_percent(const struct args *args)
{
	return arg_number(args, "low-water", 0, 100, 0);
}

static void add_options(const struct args *args, const struct open_request *request,
			struct table *table)
{
	table->read_only = request->read_only || request->snapshot;
	table->hidden = request->for_clone || request->hidden;
	if (request->store)
		table_add(table, "store");
	if (request->importing)
		table_add(table, "allow_unfinished");
	if (request->snapshot) {
		table_add(table, "snapshot");
		table_add(table, "%s", request->snapshot);
	}
	if (arg_given(args, "degraded") || arg_given(args, "no-backing"))
		table_add(table, "degraded");
	if (arg_given(args, "allow-faults"))
		table_add(table, "allow_faults");
	if (arg_given(args, "no-discard-passdown"))
		table_add(table, "no_discard_passdown");
	if (arg_given(args, "no-space-timeout")) {
		table_add(table, "no_space_timeout");
		table_add(table, "%llu", no_space_seconds(args));
	}
	if (arg_given(args, "low-water")) {
		table_add(table, "low_water");
		table_add(table, "%llu", low_water_percent(args));
	}
}

/* A blank device stays out, so that it can replace the device that it was. */
static void add_devices(const struct args *args, struct members *members, struct table *table)
{
	const char *prefer = arg_string(args, "prefer");

	for (unsigned int i = 0; i < members->count; i++) {
		struct member *member = &members->list[i];
		struct text number;

		if (!member->recognised && !(member->former && prefer))
			continue;
		number = device_number_text(file_device_share(member->file));
		words_add(&table->devices, xstrdup(number.s));
		if (prefer && member == members_find(members, prefer)) {
			table_add(table, "prefer");
			table_add(table, "%s", number.s);
		}
	}
}

static void refuse_open_disk(const struct catalog *catalog, const struct disk_entry *disk)
{
	char *name = mapper_name_of(disk->open_as);

	if (!name)
		return;
	if (catalog_has_many_disks(catalog))
		die("%s: the disk %s is already open as %s; use that, or close it first",
		    catalog->name, disk->info.name, name);
	die("%s: the store is already open as %s; use that, or close it first", catalog->name,
	    name);
}

/* Finds what is to be presented, and gives @table its size and its name. */
static struct view choose_view(const struct catalog *catalog, const struct open_request *request,
			       struct table *table)
{
	struct view view = { .disk.info.family = VD_NO_MAP };
	const struct vd_disk_info *disk = &view.disk.info;

	table->size = STORE_TABLE_SIZE;
	if (request->store)
		return view;
	view.disk = request->for_clone ? clone_find_disk(catalog, request->for_clone) :
					 catalog_disk(catalog, request->disk);
	if (disk->unfinished && !request->importing)
		refuse_unfinished(catalog, disk->name);
	table->size = disk->size;
	view.needs_backing = disk->needs_backing;
	if (request->snapshot) {
		struct snapshot_entry found = catalog_snapshot(catalog, disk->name,
							       request->snapshot);

		clone_check_snapshot(request->for_clone, &found.info);
		table->size = found.info.size;
		view.needs_backing = found.info.needs_backing;
	} else {
		refuse_open_disk(catalog, &view.disk);
	}
	if (catalog_has_many_disks(catalog)) {
		table_add(table, "disk");
		table_add(table, "%s", disk->name);
	}
	return view;
}

static void add_backing(const struct args *args, const struct open_request *request,
			struct members *members, const struct view *view, struct table *table)
{
	if (view->needs_backing && !arg_given(args, "no-backing"))
		backing_add_to_table(args, members, &view->disk, request->name, table);
}

/* After the mapped device @name has been opened for writing. */
static void settle_backing(struct members *members, const char *name,
			   const struct vd_disk_info *disk)
{
	members->open_as = name;
	if (backing_recorded(members, disk->family) && !disk->needs_backing &&
	    !disk->snapshots_need_backing) {
		struct mapped *mapped = mapped_read(name);
		struct disk_entry *disks = mapped_disks(mapped, NULL);

		backing_forget(members, disks);
		free(disks);
		mapped_free(mapped);
	}
	backing_settle(members, disk->family);
}

/* The kernel has the store open, knows all, and needs no key. */
static void join_store(const struct args *args, const struct open_request *request,
		       struct mapped *sharer, struct table *table)
{
	struct catalog catalog = catalog_of_mapped(sharer);
	struct members *members = NULL;
	struct view view;

	if (request->nr_paths && !request->snapshot)
		catalog.name = request->paths[0];
	view = choose_view(&catalog, request, table);
	if (arg_given(args, "verify"))
		die("%s: is open, and --verify needs a closed store; use 'vdiskctl scrub'",
		    sharer->name);
	if (!request->snapshot)
		key_check_joining(args, sharer);
	if (view.needs_backing || (view.disk.info.backing_size && !table->read_only))
		members = mapped_members(sharer->name,
					 table->read_only ? ACCESS_PEEK : ACCESS_UPDATE);
	add_backing(args, request, members, &view, table);
	mapped_add_devices(sharer, table);
	create_mapping(request, sharer->uuid, &view, table);
	if (members && !table->read_only)
		settle_backing(members, request->name, &view.disk.info);
	if (members)
		members_close(members);
}

/*
 * Opens the store here first, without writing: that gives the size of a disk or
 * snapshot, and errors that name the devices as the user did. The log is left to the kernel.
 */
static void open_store(const struct args *args, const struct open_request *request,
		       struct members *members, const struct mapped *sharer, struct table *table)
{
	unsigned int flags = (table->read_only ? 0 : CLOSED_WRITE) |
			     (sharer ? CLOSED_DEGRADED | CLOSED_IGNORE_HOSTS : 0);
	struct closed_store *closed = xzalloc(sizeof(*closed));
	struct vd_status status;
	struct catalog catalog;
	struct vd_error err;
	struct view view;

	if (!arg_given(args, "verify"))
		flags |= CLOSED_CATALOG_ONLY;
	closed->members = members;
	if (!sharer)
		closed->key = key_renew_scratch(args, members);
	if (closed_try_open(args, closed, flags, &err))
		die("%s", err.text);
	if (arg_given(args, "verify"))
		verify_store(closed->store, members->name);
	vd_store_status(closed->store, &status);
	catalog = catalog_of_closed(closed);
	view = choose_view(&catalog, request, table);
	vd_store_close(closed->store);
	closed->store = NULL;

	add_backing(args, request, members, &view, table);
	if (sharer)
		mapped_add_devices(sharer, table);
	else
		add_devices(args, members, table);
	key_add_to_table(closed->key, table);
	create_mapping(request, uuid_text(status.uuid).s, &view, table);
	if (!table->read_only)
		settle_backing(members, request->name, &view.disk.info);
	/* Last, so that the anchor covers the properties that have just been pinned. */
	key_mapping_opened(closed->key, request->name);
	closed_close(closed);
}

/* Where it may, a reader takes files for writing, so that a disk can be opened beside it. */
static enum device_access choose_access(const struct open_request *request,
					const struct members *members)
{
	bool reader = request->snapshot || request->read_only;

	if (request->read_only && !members->id.many_disks)
		return ACCESS_READ;
	for (unsigned int i = 0; reader && i < members->count; i++) {
		const struct file_device *file = members->list[i].file;

		if (S_ISBLK(file->stat.st_mode) || access(file->vd.name, W_OK))
			return ACCESS_READ;
	}
	return ACCESS_WRITE;
}

/* A store that nothing writes to is unlocked again, and held against its anchor. */
static bool needs_unlocking(const struct args *args, const struct open_request *request,
			    const struct mapped *sharer)
{
	bool keyless = request->beside && (request->disk || request->store);

	if (!sharer->read_only || (request->for_clone && request->snapshot))
		return false;
	if (arg_given(args, "anchor") && !request->snapshot && sharer->many_disks)
		return true;
	return sharer->snapshot && !keyless;
}

static void open_shared(const struct args *args, const struct open_request *request,
			struct mapped *sharer, struct table *table)
{
	enum device_access access = table->read_only ? ACCESS_PEEK : ACCESS_UPDATE;

	if (needs_unlocking(args, request, sharer))
		open_store(args, request, mapped_members(sharer->name, access), sharer, table);
	else
		join_store(args, request, sharer, table);
}

static void open_by_name(const struct args *args, const struct open_request *given,
			 struct table *table)
{
	struct mapped *named = mapped_read(given->beside), *sharer;
	struct open_request request = *given;

	lock_take(named->uuid);
	sharer = mapped_best(mapped_read(given->beside));
	if (!request.disk && named->many_disks)
		request.disk = named->disk;
	open_shared(args, &request, sharer, table);
	lock_drop(named->uuid);
	mapped_free(sharer);
	mapped_free(named);
}

/* Of several that open one store at the same time, the first claims it and the others join. */
static void open_by_devices(const struct args *args, const struct open_request *request,
			    struct table *table)
{
	bool degraded = arg_given(args, "degraded");
	struct members *members = members_try_peek(request->paths, request->nr_paths) ?:
				  members_open(request->paths, request->nr_paths, ACCESS_PEEK,
					       degraded);
	enum device_access access = choose_access(request, members);
	struct text uuid = uuid_text(members->id.uuid);
	struct mapped *sharer;

	lock_take(uuid.s);
	sharer = mapped_on_members(members);
	members_close(members);
	if (sharer)
		open_shared(args, request, sharer, table);
	else
		open_store(args, request,
			   members_open(request->paths, request->nr_paths, access, degraded), NULL,
			   table);
	lock_drop(uuid.s);
	mapped_free(sharer);
}

void mapping_open(const struct args *args, const struct open_request *request)
{
	struct table *table = xzalloc(sizeof(*table));

	add_options(args, request, table);
	if (mapper_exists(request->name, NULL))
		die("%s: is already open, or the name of another mapped device; choose another",
		    request->name);
	if (request->beside)
		open_by_name(args, request, table);
	else
		open_by_devices(args, request, table);
	table_free(table);
}

/* Paths that are missing, and the devices of a UUID, can only be told apart later. */
static void check_preferred(const struct args *args)
{
	const char *prefer = arg_string(args, "prefer");

	if (!prefer || access(prefer, F_OK))
		return;
	for (unsigned int i = 1; i < args->nr_operands; i++)
		if (access(args->operands[i], F_OK) || same_path(prefer, args->operands[i]))
			return;
	die("%s: is not among the devices given; name one of them", prefer);
}

void open_check_args(const struct args *args)
{
	static const char *const disk_only[] = {
		"allow-faults", "no-space-timeout", "low-water", "no-discard-passdown",
	};
	static const char *const not_for_store[] = { "disk", "snapshot", "backing", "no-backing" };
	const char *name = args->operands[0], *snapshot = arg_string(args, "snapshot");

	if (strchr(name, '/'))
		die_usage("%s: the disk's name comes first, and has no '/'", name);
	for (size_t i = 0; snapshot && i < ARRAY_SIZE(disk_only); i++)
		if (arg_given(args, disk_only[i]))
			die_usage("--%s: does not apply to a snapshot", disk_only[i]);
	for (size_t i = 0; arg_given(args, "store") && i < ARRAY_SIZE(not_for_store); i++)
		if (arg_given(args, not_for_store[i]))
			die_usage("--%s: cannot be combined with --store, which presents no disk",
				  not_for_store[i]);
	if (arg_given(args, "disk"))
		check_disk_name(arg_string(args, "disk"));
	if (snapshot && !vd_snapshot_name_valid(snapshot))
		die("--snapshot: no snapshot can have the name '%s'; see 'vdiskctl snapshot list'",
		    snapshot);
	no_space_seconds(args);
	low_water_percent(args);
	arg_choice(args, "policy", 0);
	anchor_place_free(anchor_place(arg_string(args, "anchor"), NULL));
	refuse_repeats(args->operands + 1, args->nr_operands - 1);
	check_preferred(args);
}

void mapping_close(const char *name)
{
	struct mapped *mapped = mapped_read(name);
	struct lower_device *lower;
	struct mapper_info info;
	dev_t holder;

	mapper_exists(name, &info);
	holder = block_holder(info.number);
	if (holder)
		die("%s: is in use by %s; close that first", name, block_path(holder));
	if (!mapper_wait_unused(name))
		die("%s: is in use; unmount it, or end what has it open", name);
	mapped_drain(mapped);
	lock_take(mapped->uuid);
	lower = mapped_prepare_release(name);
	key_mapping_closing(mapped);
	mapper_remove(name, false);
	release_wait(lower);
	lock_drop(mapped->uuid);
	mapped_free(mapped);
}
