// SPDX-License-Identifier: GPL-2.0
/*
 * The messages that list and change the snapshots of a disk.
 */
#include <linux/ktime.h>

#include "mapping.h"

static int create(struct vd_call *call, u32 flags)
{
	vd_map_t disks[VD_MAX_TOGETHER] = { call->disk };
	struct vd_disk_info disk;
	int r;

	for (unsigned int i = 1; i < call->argc; i++) {
		r = vd_disk_find(call->store, call->argv[i], &disk, &call->err);
		if (r)
			return r;
		for (unsigned int j = 0; j < i; j++)
			if (disks[j] == disk.map)
				return vd_refuse(&call->err, -EINVAL,
						 "disk '%s' is given twice; name only the other disks, and each once",
						 disk.name);
		disks[i] = disk.map;
	}
	return vd_snapshot_create_as(call->store, disks, call->argc, call->argv[0],
				     ktime_get_real_seconds(), flags, &call->err);
}

static int run_create(struct vd_call *call)
{
	return create(call, 0);
}

static int run_create_temporary(struct vd_call *call)
{
	return create(call, VD_MAP_TEMPORARY);
}

static int run_create_automatic(struct vd_call *call)
{
	return create(call, VD_MAP_AUTOMATIC);
}

static void emit_snapshot(struct vd_call *call, const struct vd_snapshot_info *info)
{
	vd_emit(&call->reply, "name=%s generation=%llu time=%llu size=%llu", info->name,
		vd_gen_number(info->generation), info->time, info->size);
	vd_emit(&call->reply, " holds=%u opens=%u deleting=%d needs_backing=%d id=%*phN",
		info->holds, info->opens, info->deleting, info->needs_backing, VD_SNAPSHOT_ID_SIZE,
		info->id);
	vd_emit(&call->reply, " temporary=%d automatic=%d replicas=%u", info->temporary,
		info->automatic, info->replicas);
	vd_emit_snapshot(call, "parent", info->parent);
	vd_emit(&call->reply, "\n");
}

static int run_list(struct vd_call *call)
{
	struct vd_snapshot_info info = {};

	while (!vd_reply_is_full(&call->reply)) {
		int r = vd_snapshot_next(call->store, call->disk, info.generation, &info);

		if (r == -ENOENT)
			break;
		if (r)
			return vd_refuse(&call->err, r, "cannot read the list of snapshots");
		emit_snapshot(call, &info);
		cond_resched();
	}
	return 0;
}

static int run_usage(struct vd_call *call)
{
	struct vd_snapshot_info info;

	return vd_snapshot_find(call->store, call->disk, call->argv[0], &info, &call->err) ?:
	       vd_emit_usage(call, info.map);
}

static int run_usage_of(struct vd_call *call)
{
	u64 cursor = 0, bytes = 0;
	int r = vd_parse_number("the cursor", call->argv[0], 0, U64_MAX, &cursor, &call->err) ?:
		vd_snapshots_usage(call->store, call->disk, call->argv + 1, call->argc - 1, &cursor,
				   &bytes, &call->err);

	return vd_emit_usage_step(call, r, bytes, cursor);
}

static int run_delete(struct vd_call *call)
{
	return vd_snapshot_delete(call->store, call->disk, call->argv[0], &call->err);
}

static int run_delete_after(struct vd_call *call)
{
	return vd_snapshot_delete_after(call->store, call->disk, call->argv[0], &call->err);
}

static int run_revert(struct vd_call *call)
{
	bool keep = call->argc > 1;

	if (keep && strcmp(call->argv[1], "keep"))
		return vd_refuse(&call->err, -EINVAL, "unknown option %.40s", call->argv[1]);
	return vd_mapping_check_idle(call->target->instance, call->disk, &call->err) ?:
	       vd_snapshot_revert(call->store, call->disk, call->argv[0], keep, &call->err);
}

static int run_hold(struct vd_call *call)
{
	return vd_snapshot_hold(call->store, call->disk, call->argv[0], true, &call->err);
}

static int run_release(struct vd_call *call)
{
	return vd_snapshot_hold(call->store, call->disk, call->argv[0], false, &call->err);
}

static int run_expire(struct vd_call *call)
{
	struct vd_snapshot_info info;

	return vd_snapshot_find(call->store, call->disk, call->argv[0], &info, &call->err) ?:
	       vd_map_expire(call->store, info.map, &call->err);
}

static int mark(struct vd_call *call, bool on)
{
	u64 replica = 1;

	return vd_parse_number("the replica", call->argv[1], 1, VD_MAX_REPLICAS, &replica,
			       &call->err) ?:
	       vd_snapshot_mark(call->store, call->disk, call->argv[0], BIT(replica - 1), on,
				&call->err);
}

static int run_mark(struct vd_call *call)
{
	return mark(call, true);
}

static int run_unmark(struct vd_call *call)
{
	return mark(call, false);
}

#define READS	VD_MESSAGE_DISK
#define WRITES	(VD_MESSAGE_DISK | VD_MESSAGE_WRITES)

const struct vd_message vd_snapshot_messages[] = {
	{ "snapshot", "create",		1, VD_MAX_TOGETHER,	WRITES,	run_create },
	{ "snapshot", "list",		0, 0,			READS,	run_list },
	{ "snapshot", "usage",		1, 2,			READS,	run_usage },
	{ "snapshot", "usage_of",	1, 1 + VD_MAX_NAMED,	READS,	run_usage_of },
	{ "snapshot", "delete",		1, 1,			WRITES,	run_delete },
	{ "snapshot", "delete_after",	1, 1,			WRITES,	run_delete_after },
	{ "snapshot", "revert",		1, 2,			WRITES,	run_revert },
	{ "snapshot", "hold",		1, 1,			WRITES,	run_hold },
	{ "snapshot", "release",	1, 1,			WRITES,	run_release },
	{ "snapshot", "temporary",	1, VD_MAX_TOGETHER,	WRITES,	run_create_temporary },
	{ "snapshot", "automatic",	1, VD_MAX_TOGETHER,	WRITES,	run_create_automatic },
	{ "snapshot", "expire",		1, 1,			WRITES,	run_expire },
	{ "snapshot", "mark",		2, 2,			WRITES,	run_mark },
	{ "snapshot", "unmark",		2, 2,			WRITES,	run_unmark },
	{}
};
