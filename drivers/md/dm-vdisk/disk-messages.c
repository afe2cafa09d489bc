// SPDX-License-Identifier: GPL-2.0
/*
 * The messages that list and change a store's disks.
 */
#include <linux/ktime.h>

#include "backings.h"
#include "mapping.h"

#define MAX_OPTION_WORDS	8

/* Finds the disk that the first argument names. */
static int find_disk(struct vd_call *call, struct vd_disk_info *disk)
{
	return vd_disk_find(call->store, call->argv[0], disk, &call->err);
}

static void emit_disk(struct vd_call *call, const struct vd_disk_info *disk)
{
	struct vd_instance *instance = call->target->instance;
	const struct vd_mapping *mapping = vd_mapping_of(instance, disk->map);
	struct vd_reply *reply = &call->reply;

	vd_emit(reply, "name=%s family=%llu time=%llu size=%llu sector_size=%u", disk->name,
		vd_map_number(disk->family), disk->time, disk->size, disk->sector_size);
	vd_emit(reply, " used=%llu quota=%llu snapshots=%u backing_size=%llu", disk->used,
		disk->quota, disk->nr_snapshots, disk->backing_size);
	vd_emit(reply, " needs_backing=%d snapshots_need_backing=%d unfinished=%d open_as=",
		disk->needs_backing, disk->snapshots_need_backing, disk->unfinished);
	vd_emit_device(reply, mapping ? disk_devt(mapping->gendisk) : 0);
	vd_emit(reply, " backing=");
	vd_emit_device(reply, vd_backings_find(instance, disk->family));
	vd_emit(reply, " backing_print=%llu", disk->backing_print);
	if (disk->staging)
		vd_emit(reply, " staging=1 expired=%d tag=%*phN received=%llu", disk->expired,
			VD_SNAPSHOT_ID_SIZE, disk->receipt.tag, disk->receipt.offset);
	vd_emit_snapshot(call, "parent", disk->parent);
	vd_emit_snapshot(call, "origin", disk->origin);
	vd_emit(reply, "\n");
}

static int run_list(struct vd_call *call)
{
	struct vd_disk_info disk = { .map = VD_NO_MAP };
	int r;

	if (call->argc) {
		r = find_disk(call, &disk);
		if (!r)
			emit_disk(call, &disk);
		return r;
	}
	while (!vd_reply_is_full(&call->reply) && !vd_disk_next(call->store, disk.map, &disk)) {
		emit_disk(call, &disk);
		cond_resched();
	}
	return 0;
}

static int run_usage(struct vd_call *call)
{
	struct vd_disk_info disk;

	return find_disk(call, &disk) ?: vd_emit_usage(call, disk.map);
}

enum option { QUOTA, STAGING, SECTORS, BACKING, UNFINISHED };

static const char *const option_names[] = {
	[QUOTA]		= "quota",
	[STAGING]	= "staging",
	[SECTORS]	= "sector_size",
	[BACKING]	= "backing",
	[UNFINISHED]	= "unfinished",
};

/* Sets values[option] to the word after each option, or to the option itself if it has none. */
static int find_options(struct vd_call *call, unsigned int first, unsigned int nr_options,
			char **values)
{
	for (unsigned int i = first; i < call->argc; i++) {
		int option = match_string(option_names, nr_options, call->argv[i]);

		if (option < 0)
			return vd_refuse(&call->err, -EINVAL, "unknown option %.40s", call->argv[i]);
		if (values[option])
			return vd_refuse(&call->err, -EINVAL, "%s is given twice", call->argv[i]);
		if (option != UNFINISHED && option != STAGING && ++i == call->argc)
			return vd_refuse(&call->err, -EINVAL, "%s needs a value",
					 option_names[option]);
		values[option] = call->argv[i];
	}
	return 0;
}

static int parse_bytes(struct vd_call *call, const char *what, const char *word, u64 *bytes)
{
	return word ? vd_parse_number(what, word, 0, S64_MAX, bytes, &call->err) : 0;
}

static int create(struct vd_call *call, struct vd_disk_params *params)
{
	vd_map_t disk;

	params->time = ktime_get_real_seconds();
	return vd_disk_create(call->store, params, &disk, &call->err);
}

static int create_on_backing(struct vd_call *call, struct vd_disk_params *params, char *word)
{
	struct vd_blockdev *backing;
	dev_t number;
	int r;

	if (!vd_parse_device(word, &number))
		return vd_refuse(&call->err, -EINVAL, "backing takes <major>:<minor>");
	backing = vd_backings_open(call->target, number, &call->err);
	if (IS_ERR(backing))
		return PTR_ERR(backing);
	params->backing = &backing->device;
	r = create(call, params);
	vd_blockdev_close(backing);
	return r;
}

static int run_create(struct vd_call *call)
{
	struct vd_disk_params params = { .name = call->argv[0], .origin = VD_NO_MAP };
	char *values[ARRAY_SIZE(option_names)] = {};
	u64 sector_size = SECTOR_SIZE;
	int r;

	r = parse_bytes(call, "the size", call->argv[1], &params.size) ?:
	    find_options(call, 2, ARRAY_SIZE(values), values) ?:
	    parse_bytes(call, "the quota", values[QUOTA], &params.quota);
	if (!r && values[SECTORS])
		r = vd_parse_number("sector_size", values[SECTORS], SECTOR_SIZE, VD_BLOCK_SIZE,
				    &sector_size, &call->err);
	if (r)
		return r;
	params.sector_size = sector_size;
	params.unfinished = values[UNFINISHED];
	params.staging = values[STAGING];
	return values[BACKING] ? create_on_backing(call, &params, values[BACKING]) :
				 create(call, &params);
}

static int run_clone(struct vd_call *call)
{
	struct vd_disk_params params = { .name = call->argv[2] };
	struct vd_snapshot_info snapshot;
	char *values[STAGING + 1] = {};
	struct vd_disk_info disk;
	int r;

	r = find_options(call, 3, ARRAY_SIZE(values), values) ?:
	    parse_bytes(call, "the quota", values[QUOTA], &params.quota) ?:
	    find_disk(call, &disk) ?:
	    vd_snapshot_find(call->store, disk.map, call->argv[1], &snapshot, &call->err);
	if (r)
		return r;
	params.origin = snapshot.map;
	params.staging = values[STAGING];
	return create(call, &params);
}

static int run_rename(struct vd_call *call)
{
	struct vd_disk_info disk;

	return find_disk(call, &disk) ?:
	       vd_disk_rename(call->store, disk.map, call->argv[1], &call->err);
}

static int run_quota(struct vd_call *call)
{
	struct vd_disk_info disk;
	u64 quota = 0;

	return parse_bytes(call, "the quota", call->argv[1], &quota) ?: find_disk(call, &disk) ?:
	       vd_disk_set_quota(call->store, disk.map, quota, &call->err);
}

static int run_resize(struct vd_call *call)
{
	struct vd_disk_info disk;
	u64 size = 0;
	int r = parse_bytes(call, "the size", call->argv[1], &size) ?: find_disk(call, &disk);

	if (r)
		return r;
	if (vd_mapping_of(call->target->instance, disk.map))
		return vd_refuse(&call->err, -EBUSY,
				 "disk '%s' is open; reload its table with the new length",
				 disk.name);
	return vd_disk_resize(call->store, disk.map, size, &call->err);
}

static int run_clear_end(struct vd_call *call)
{
	bool force = call->argc > 2;
	struct vd_disk_info disk;
	u64 size = 0;

	if (force && strcmp(call->argv[2], "force"))
		return vd_refuse(&call->err, -EINVAL, "unknown option %.40s", call->argv[2]);
	return parse_bytes(call, "the size", call->argv[1], &size) ?: find_disk(call, &disk) ?:
	       vd_disk_clear_end(call->store, disk.map, size, force, &call->err);
}

static int run_shrink(struct vd_call *call)
{
	struct vd_disk_info disk;
	u64 size = 0;

	return parse_bytes(call, "the size", call->argv[1], &size) ?: find_disk(call, &disk) ?:
	       vd_mapping_check_idle(call->target->instance, disk.map, &call->err) ?:
	       vd_disk_shrink(call->store, disk.map, size, &call->err);
}

static int run_finish(struct vd_call *call)
{
	struct vd_disk_info disk;

	return find_disk(call, &disk) ?: vd_disk_finish(call->store, disk.map, &call->err);
}

static int run_delete(struct vd_call *call)
{
	struct vd_disk_info disk;

	return find_disk(call, &disk) ?: vd_disk_delete(call->store, disk.map, &call->err);
}

const struct vd_message vd_disk_messages[] = {
	{ "disk", "list",	0, 1,			 0,			run_list },
	{ "disk", "usage",	1, 2,			 0,			run_usage },
	{ "disk", "create",	2, 2 + MAX_OPTION_WORDS, VD_MESSAGE_WRITES,	run_create },
	{ "disk", "clone",	3, 6,			 VD_MESSAGE_WRITES,	run_clone },
	{ "disk", "rename",	2, 2,			 VD_MESSAGE_WRITES,	run_rename },
	{ "disk", "quota",	2, 2,			 VD_MESSAGE_WRITES,	run_quota },
	{ "disk", "resize",	2, 2,			 VD_MESSAGE_WRITES,	run_resize },
	{ "disk", "clear_end",	2, 3, VD_MESSAGE_WRITES,	run_clear_end },
	{ "disk", "shrink",	2, 2, VD_MESSAGE_WRITES,	run_shrink },
	{ "disk", "finish",	1, 1,			 VD_MESSAGE_WRITES,	run_finish },
	{ "disk", "delete",	1, 1,			 VD_MESSAGE_WRITES,	run_delete },
	{}
};
