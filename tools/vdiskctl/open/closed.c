// SPDX-License-Identifier: GPL-2.0
#include "backing.h"
#include "closed.h"
#include "key/key.h"

const struct command_option member_options[] = {
	{ "degraded", NULL, "Continue without devices that are missing, blank or unreadable" },
	{ "prefer", "DEVICE", "If the halves of a mirror were written separately, keep this one" },
	{}
};

/* The store's own text lacks what people choose by: when each half was written. */
static void explain_divergence(const struct members *members, struct vd_error *err)
{
	struct words histories = {};
	char *text;

	for (const struct member *member = members->list; member < members->list + members->count;
	     member++)
		if ((member->recognised && !member->id.joining) || member->former)
			words_add(&histories, xasprintf("%s last on %s (generation %llu)",
							member->file->vd.name,
							date_text(member->id.written).s,
							vd_gen_number(member->id.generation)));
	text = words_join(&histories, ", ");
	set_error(err, 0, "the devices have diverged; keep one with --prefer DEVICE; written: %s",
		  text);
	words_free(&histories);
	free(text);
}

int closed_try_open(const struct args *args, struct closed_store *closed, unsigned int flags,
		    struct vd_error *err)
{
	struct members *members = closed->members;
	struct vd_device *devices[ARRAY_SIZE(members->list)];
	const char *prefer = arg_string(args, "prefer");
	struct vd_open_params params = {
		.devices = devices,
		.nr_devices = members->count,
		.prefer = prefer ? &members_find(members, prefer)->file->vd : NULL,
		.writable = flags & CLOSED_WRITE,
		.degraded = (flags & CLOSED_DEGRADED) || arg_given(args, "degraded"),
		.allow_unfinished = flags & CLOSED_UNFINISHED,
		.ignore_hosts = flags & CLOSED_IGNORE_HOSTS,
		.salvage = flags & CLOSED_SALVAGE,
		.catalog_only = flags & CLOSED_CATALOG_ONLY,
	};
	struct vd_store *store;
	int error;

	if (!closed->key)
		closed->key = key_unlock(args, members);
	key_open_params(closed->key, &params);
	for (unsigned int i = 0; i < members->count; i++)
		devices[i] = &members->list[i].file->vd;
	error = vd_store_open(&params, &store, err);
	closed->store = error ? NULL : store;
	if (!error)
		properties_check(members, store);
	if (error == -EXDEV)
		explain_divergence(members, err);
	return error;
}

void closed_set_backing(struct closed_store *closed, vd_map_t disk, struct backing *backing)
{
	struct vd_error err;

	closed->backing = backing;
	if (vd_store_set_backing(closed->store, disk, backing->device, &err))
		die("%s", err.text);
}

/* What the store itself holds can be copied out without its backing. */
static void salvage_backing(const struct args *args, struct closed_store *closed,
			    const struct vd_disk_info *disk)
{
	struct backing *backing = backing_try_open(args, closed->members, disk);
	struct vd_error err;

	if (backing && vd_store_set_backing(closed->store, disk->map, backing->device, &err)) {
		warning("%s", err.text);
		backing_close(backing);
		backing = NULL;
	}
	if (!backing)
		warning("%s: going on without its backing; whatever the disk read from there is lost",
			closed->members->name);
	closed->backing = backing;
}

void closed_open_backing(const struct args *args, struct closed_store *closed,
			 const struct vd_disk_info *disk, bool salvage)
{
	struct members *members = closed->members;

	if (salvage && !arg_given(args, "backing"))
		salvage_backing(args, closed, disk);
	else
		closed_set_backing(closed, disk->map,
				   backing_open(args, backing_record(args, members, disk)));
	closed->confidential |= backing_is_encrypted(backing_recorded(members, disk->family));
}

struct closed_store *closed_open_members(const struct args *args, struct members *members,
					 unsigned int flags)
{
	struct closed_store *closed = xzalloc(sizeof(*closed));
	struct vd_status status;
	struct vd_error err;

	closed->members = members;
	if (closed_try_open(args, closed, flags, &err))
		die("%s", err.text);
	vd_store_status(closed->store, &status);
	closed->confidential = status.cipher;
	return closed;
}

struct closed_store *closed_open(const struct args *args, unsigned int flags)
{
	bool degraded = (flags & CLOSED_DEGRADED) || arg_given(args, "degraded");
	enum device_access access = flags & CLOSED_WRITE ? ACCESS_WRITE : ACCESS_READ;

	return closed_open_members(args, members_open(args->operands, args->nr_operands, access,
						      degraded), flags);
}

void closed_start(struct closed_store *closed)
{
	struct vd_error err;

	if (vd_store_start(closed->store, &err))
		die("%s", err.text);
	closed->started = true;
	closed->members->running = closed->store;
}

void closed_set_multihost(struct closed_store *closed, bool on)
{
	struct vd_error err;

	if (vd_store_set(closed->store, VD_SETTING_MULTIHOST, on, &err))
		die("%s: %s", closed->members->name, err.text);
}

/* A store that is left without a journal opens at once, and in older releases too. */
static int finish_writing(struct vd_store *store)
{
	struct vd_status status;

	vd_store_status(store, &status);
	return (status.buffered ? vd_store_checkpoint(store) : 0) ?: vd_store_stop(store);
}

void closed_close(struct closed_store *closed)
{
	if (closed->started) {
		int error = finish_writing(closed->store);

		if (error)
			die("%s: cannot write the last checkpoint: %s; check the devices",
			    closed->members->name, strerror(-error));
		key_store_stopped(closed->key, closed->store);
	}
	if (closed->store)
		vd_store_close(closed->store);
	if (closed->backing)
		backing_close(closed->backing);
	key_free(closed->key);
	members_close(closed->members);
	free(closed);
}
