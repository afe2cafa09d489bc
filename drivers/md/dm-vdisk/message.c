// SPDX-License-Identifier: GPL-2.0
/*
 * Finding and running a message, and the messages about the store and its
 * snapshots. Jobs and fault rules bring their own.
 */
#include <linux/ktime.h>
#include <linux/slab.h>

#include "fault.h"
#include "instance.h"
#include "job-thread.h"
#include "watch.h"

#define DM_MSG_PREFIX "vdisk"

static int run_checkpoint(struct vd_call *call)
{
	int r = vd_store_checkpoint(call->store);

	return r ? vd_refuse(&call->err, r, "cannot write a checkpoint; see the status") : 0;
}

static int run_lost(struct vd_call *call)
{
	struct vd_lost_range range;

	for (unsigned int i = 0; !vd_store_lost_range(call->store, i, &range); i++)
		vd_emit(&call->reply, "offset=%llu length=%llu snapshot=%llu\n", range.offset,
			range.length, vd_gen_number(range.snapshot));
	return 0;
}

static int run_anchor(struct vd_call *call)
{
	struct vd_disk_anchor anchor;
	char hex[2 * sizeof(anchor) + 1];
	int r = vd_store_anchor(call->store, &anchor);

	if (r == -ENOKEY)
		return vd_refuse(&call->err, r, "only an encrypted disk has an anchor");
	if (r)
		return vd_refuse(&call->err, r, "cannot flush for an anchor; see the status");
	*bin2hex(hex, &anchor, sizeof(anchor)) = '\0';
	vd_emit(&call->reply, "anchor=%s\n", hex);
	return 0;
}

static int run_backing_watch(struct vd_call *call)
{
	return vd_watch_file(call->store, call->disk, call->argv[0], &call->err);
}

static int run_properties_digest(struct vd_call *call)
{
	u8 digest[VD_DIGEST_SIZE];

	vd_store_properties_digest(call->store, digest);
	vd_emit(&call->reply, "digest=%*phN\n", VD_DIGEST_SIZE, digest);
	return 0;
}

static int run_properties_pin(struct vd_call *call)
{
	u8 digest[VD_DIGEST_SIZE];

	if (strlen(call->argv[0]) != 2 * sizeof(digest) ||
	    hex2bin(digest, call->argv[0], sizeof(digest)))
		return vd_refuse(&call->err, -EINVAL, "a digest is %zu hexadecimal digits",
				 2 * sizeof(digest));
	return vd_store_pin_properties(call->store, digest, &call->err);
}

static int run_snapshot_create(struct vd_call *call)
{
	return vd_snapshot_create(call->store, &call->disk, 1, call->argv[0],
				  ktime_get_real_seconds(), &call->err);
}

static int run_snapshot_list(struct vd_call *call)
{
	struct vd_snapshot_info info = {};
	int r;

	while (!(r = vd_snapshot_next(call->store, call->disk, info.generation, &info))) {
		vd_emit(&call->reply, "name=%s generation=%llu time=%llu size=%llu", info.name,
			vd_gen_number(info.generation), info.time, info.size);
		vd_emit(&call->reply, " holds=%u opens=%u deleting=%d needs_backing=%d id=%*phN\n",
			info.holds, info.opens, info.deleting, info.needs_backing,
			VD_SNAPSHOT_ID_SIZE, info.id);
	}
	return r == -ENOENT ? 0 : vd_refuse(&call->err, r, "cannot read the list of snapshots");
}

static int run_snapshot_usage(struct vd_call *call)
{
	struct vd_snapshot_info info;
	u64 cursor = 0, bytes = 0;
	int r;

	if (call->argc > 1) {
		r = vd_parse_number("the cursor", call->argv[1], 0, U64_MAX, &cursor, &call->err);
		if (r)
			return r;
	}
	r = vd_snapshot_find(call->store, call->disk, call->argv[0], &info, &call->err) ?:
	    vd_map_usage(call->store, info.map, &cursor, &bytes, &call->err);
	if (r < 0)
		return r;
	if (r)
		vd_emit(&call->reply, "bytes=%llu next=%llu\n", bytes, cursor);
	else
		vd_emit(&call->reply, "bytes=%llu next=end\n", bytes);
	return 0;
}

static int run_snapshot_delete(struct vd_call *call)
{
	return vd_snapshot_delete(call->store, call->disk, call->argv[0], &call->err);
}

static int run_snapshot_delete_after(struct vd_call *call)
{
	return vd_snapshot_delete_after(call->store, call->disk, call->argv[0], &call->err);
}

static int run_snapshot_revert(struct vd_call *call)
{
	return vd_snapshot_revert(call->store, call->disk, call->argv[0], false, &call->err);
}

static int run_snapshot_hold(struct vd_call *call)
{
	return vd_snapshot_hold(call->store, call->disk, call->argv[0], true, &call->err);
}

static int run_snapshot_release(struct vd_call *call)
{
	return vd_snapshot_hold(call->store, call->disk, call->argv[0], false, &call->err);
}

#define WRITES		VD_MESSAGE_WRITES
#define SUSPENDED	VD_MESSAGE_SUSPENDED

static const struct vd_message store_messages[] = {
	{ "checkpoint",	NULL,		0, 0, WRITES,		  run_checkpoint },
	{ "lost",	NULL,		0, 0, 0,		  run_lost },
	{ "anchor",	NULL,		0, 0, 0,		  run_anchor },
	{ "backing",	"watch",	1, 1, WRITES,		  run_backing_watch },
	{ "properties",	"digest",	0, 0, 0,		  run_properties_digest },
	{ "properties",	"pin",		1, 1, WRITES,		  run_properties_pin },
	{ "snapshot",	"create",	1, 1, WRITES,		  run_snapshot_create },
	{ "snapshot",	"list",		0, 0, 0,		  run_snapshot_list },
	{ "snapshot",	"usage",	1, 2, 0,		  run_snapshot_usage },
	{ "snapshot",	"delete",	1, 1, WRITES,		  run_snapshot_delete },
	{ "snapshot",	"delete_after",	1, 1, WRITES,		  run_snapshot_delete_after },
	{ "snapshot",	"revert",	1, 1, WRITES | SUSPENDED, run_snapshot_revert },
	{ "snapshot",	"hold",		1, 1, WRITES,		  run_snapshot_hold },
	{ "snapshot",	"release",	1, 1, WRITES,		  run_snapshot_release },
	{}
};

static const struct vd_message *const message_tables[] = {
	store_messages,
	vd_job_messages,
	vd_fault_messages,
};

static const struct vd_message *find_message(unsigned int argc, char **argv)
{
	const struct vd_message *message;

	for (unsigned int i = 0; i < ARRAY_SIZE(message_tables); i++)
		for (message = message_tables[i]; message->name; message++)
			if (!strcmp(argv[0], message->name) &&
			    (!message->verb || (argc > 1 && !strcmp(argv[1], message->verb))))
				return message;
	return NULL;
}

static int check_allowed(struct vd_target *target, unsigned int flags, struct vd_error *err)
{
	if ((flags & VD_MESSAGE_WRITES) && target->table.snapshot)
		return vd_refuse(err, -EROFS, "this is a snapshot; send the message to the disk");
	if ((flags & VD_MESSAGE_WRITES) && !target->table.writable)
		return vd_refuse(err, -EROFS, "the disk is read-only; open it for writing");
	if ((flags & VD_MESSAGE_SUSPENDED) && target->resumed)
		return vd_refuse(err, -EBUSY, "the disk is active; suspend it first");
	if ((flags & VD_MESSAGE_FAULTS) && !target->faults)
		return vd_refuse(err, -EPERM, "faults are not allowed; open it with allow_faults");
	return 0;
}

static int dispatch(struct vd_target *target, unsigned int argc, char **argv, struct vd_call *call)
{
	const struct vd_message *message = find_message(argc, argv);
	unsigned int words;
	int r;

	if (!message)
		return vd_refuse(&call->err, -EINVAL, "unknown message %.40s%s%.40s", argv[0],
				 argc > 1 ? " " : "", argc > 1 ? argv[1] : "");
	words = message->verb ? 2 : 1;
	call->argc = argc - words;
	call->argv = argv + words;
	if (call->argc < message->min_args || call->argc > message->max_args)
		return vd_refuse(&call->err, -EINVAL, "%s%s%s has too %s arguments", message->name,
				 message->verb ? " " : "", message->verb ?: "",
				 call->argc < message->min_args ? "few" : "many");

	mutex_lock(&target->instance->lock);
	call->store = target->store;
	call->disk = target->disk;
	call->job_thread = target->job_thread;
	call->faults = target->faults;
	r = check_allowed(target, message->flags, &call->err) ?: message->run(call);
	mutex_unlock(&target->instance->lock);
	return r;
}

int vd_message_run(struct vd_target *target, unsigned int argc, char **argv, char *result,
		   unsigned int size)
{
	struct vd_call call = { .reply = { .text = result, .size = size } };
	bool explain = argc > 1 && !strcmp(argv[0], "explain");
	int r = dispatch(target, argc - explain, argv + explain, &call);

	if (r && !explain) {
		DMERR("%s: %s", target->name, call.err.text);
		return r;
	}
	if (r) {
		call.reply.length = 0;
		vd_emit(&call.reply, "error %d %s\n", -r, call.err.text);
	}
	return call.reply.length ? 1 : 0;
}
