// SPDX-License-Identifier: GPL-2.0
#include <xxhash.h>

#include "check/verify.h"
#include "clone.h"
#include "closed.h"
#include "key/anchor.h"
#include "key/key.h"
#include "mapping.h"

#define MAX_NO_SPACE_SECONDS	86400	/* that the target takes */

/* Copies of an image share a store's UUID, so the name is part of device-mapper's. */
static void create_mapping(const struct open_request *request, const char *store_uuid,
			   const struct table *table)
{
	const char *name = request->name, *kind = request->snapshot ? "SNAP-" : "";
	size_t length = strlen(name);
	char *uuid;

	if (length <= 64 && strspn(name, PLAIN_CHARACTERS) == length)
		uuid = xasprintf("VDISK-%s%s-%s", kind, store_uuid, name);
	else
		uuid = xasprintf("VDISK-%s%s-%016llx", kind, store_uuid,
				 (u64)XXH64(name, length, 0));
	mapper_create(name, uuid, table);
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
	table->hidden = request->for_clone;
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

		if (!member->recognised)
			continue;
		number = device_number_text(file_device_share(member->file));
		words_add(&table->devices, xstrdup(number.s));
		if (prefer && member == members_find(members, prefer)) {
			table_add(table, "prefer");
			table_add(table, "%s", number.s);
		}
	}
}

/* Takes the devices that the open disk or snapshot @name has. */
static void share_devices(const char *name, struct table *table)
{
	struct table *other = mapper_table(name);

	swap(table->devices, other->devices);
	table_free(other);
}

/* A snapshot beside its disk: the kernel knows all, and needs no key. */
static void open_beside_disk(const struct args *args, const struct open_request *request,
			     const struct mapped *mapped, struct table *table)
{
	struct vd_snapshot_info info = disk_snapshot(mapped->name, request->snapshot);

	if (arg_given(args, "verify"))
		die("%s: is open, so --verify cannot read it at rest; use 'vdiskctl scrub'",
		    mapped->name);
	clone_check_snapshot(request->for_clone, &info);
	table->size = info.size;
	share_devices(mapped->name, table);
	if (info.needs_backing && !arg_given(args, "no-backing")) {
		struct members *members = mapped_members(mapped->name, ACCESS_PEEK);

		backing_add_to_table(args, members, request->name, table);
		members_close(members);
	}
	create_mapping(request, word_value(&mapped->status, "uuid"), table);
}

/*
 * Opens the store here first, without writing: that gives the size of a
 * snapshot, and errors that name the devices as the user did.
 */
static void open_store(const struct args *args, const struct open_request *request,
		       struct members *members, const char *sharer, struct table *table)
{
	unsigned int flags = (table->read_only ? 0 : CLOSED_WRITE) | (sharer ? CLOSED_DEGRADED : 0);
	struct closed_store *closed = xzalloc(sizeof(*closed));
	struct vd_snapshot_info info;
	struct vd_disk_info disk;
	struct vd_status status;
	struct vd_error err;

	closed->members = members;
	if (!sharer)
		closed->key = key_renew_scratch(args, members);
	if (closed_try_open(args, closed, flags, &err))
		die("%s", err.text);
	if (arg_given(args, "verify"))
		verify_store(closed->store, members->name);
	vd_store_status(closed->store, &status);
	disk = closed_disk(closed);
	info = (struct vd_snapshot_info){ .size = disk.size, .needs_backing = disk.needs_backing };
	if (request->snapshot) {
		info = closed_snapshot(closed, request->snapshot);
		clone_check_snapshot(request->for_clone, &info);
	}
	vd_store_close(closed->store);
	closed->store = NULL;

	table->size = info.size;
	if (info.needs_backing && !arg_given(args, "no-backing"))
		backing_add_to_table(args, members, request->name, table);
	if (sharer)
		share_devices(sharer, table);
	else
		add_devices(args, members, table);
	key_add_to_table(closed->key, table);
	create_mapping(request, uuid_text(status.uuid).s, table);
	members->open_as = request->name;
	if (!table->read_only && !disk.needs_backing && !disk.snapshots_need_backing)
		backing_forget(members);
	if (!table->read_only)
		backing_settle(members);
	/* Last, so that the anchor covers the properties that have just been pinned. */
	key_mapping_opened(closed->key, request->name);
	closed_close(closed);
}

/* Where it may, a snapshot takes files for writing, so that the disk can be opened beside it. */
static enum device_access choose_access(const struct open_request *request,
					const struct members *members)
{
	if (request->read_only)
		return ACCESS_READ;
	for (unsigned int i = 0; request->snapshot && i < members->count; i++) {
		const struct file_device *file = members->list[i].file;

		if (S_ISBLK(file->stat.st_mode) || access(file->vd.name, W_OK))
			return ACCESS_READ;
	}
	return ACCESS_WRITE;
}

/* Returns the devices, claimed; or NULL, and in @sharer who has the store open. */
static struct members *claim_devices(const struct args *args, const struct open_request *request,
				     char **sharer)
{
	bool degraded = arg_given(args, "degraded");
	struct members *members = members_open(request->paths, request->nr_paths, ACCESS_PEEK,
					       degraded);
	enum device_access access = choose_access(request, members);
	struct words open = mapped_on(members);

	*sharer = open.count ? xstrdup(open.list[0]) : NULL;
	words_free(&open);
	members_close(members);
	return *sharer ? NULL : members_open(request->paths, request->nr_paths, access, degraded);
}

void mapping_open(const struct args *args, const struct open_request *request)
{
	struct table *table = xzalloc(sizeof(*table));
	char *sharer = request->beside ? xstrdup(request->beside) : NULL;
	struct members *members = NULL;
	struct mapped *mapped;

	add_options(args, request, table);
	if (mapper_exists(request->name, NULL))
		die("%s: is already open, or the name of another mapped device; choose another",
		    request->name);
	if (!sharer)
		members = claim_devices(args, request, &sharer);
	mapped = sharer ? mapped_read(sharer) : NULL;
	if (!mapped || (mapped->snapshot && !(request->for_clone && request->snapshot)))
		open_store(args, request, members ?:
			   mapped_members(sharer, table->read_only ? ACCESS_PEEK : ACCESS_UPDATE),
			   sharer, table);
	else if (request->snapshot)
		open_beside_disk(args, request, mapped, table);
	else
		die("%s: the store is already open as %s; use that, or close it first",
		    request->nr_paths ? request->paths[0] : request->name, sharer);
	if (mapped)
		mapped_free(mapped);
	table_free(table);
	free(sharer);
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
	const char *name = args->operands[0], *snapshot = arg_string(args, "snapshot");

	if (strchr(name, '/'))
		die_usage("%s: the disk's name comes first, and has no '/'", name);
	for (size_t i = 0; snapshot && i < ARRAY_SIZE(disk_only); i++)
		if (arg_given(args, disk_only[i]))
			die_usage("--%s: does not apply to a snapshot", disk_only[i]);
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
	struct lower_device *lower = release_prepare(name);
	struct mapper_info info;
	dev_t holder;

	mapper_exists(name, &info);
	holder = block_holder(info.number);
	if (holder)
		die("%s: is in use by %s; close that first", name, block_path(holder));
	if (!mapper_wait_unused(name))
		die("%s: is in use; unmount it, or end what has it open", name);
	key_mapping_closing(name);
	mapper_remove(name, false);
	release_wait(lower);
}
