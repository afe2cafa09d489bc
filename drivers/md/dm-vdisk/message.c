// SPDX-License-Identifier: GPL-2.0
/*
 * Finding and running a message, and the messages about the store. Disks,
 * snapshots, jobs and fault rules bring their own.
 */
#include "fault.h"
#include "instance.h"
#include "job-thread.h"
#include "watch.h"

#define DM_MSG_PREFIX "vdisk"

/* The longest reply to a message that changes something: "error <errno> <text>". */
#define CONFIRMATION_SIZE	(sizeof_field(struct vd_error, text) + 32)

static int run_checkpoint(struct vd_call *call)
{
	int r = vd_store_checkpoint(call->store);

	return r ? vd_refuse(&call->err, r, "cannot write a checkpoint; see the status") : 0;
}

static int run_drain(struct vd_call *call)
{
	return vd_disk_drain(call->store, call->disk, &call->err);
}

static int run_lost(struct vd_call *call)
{
	struct vd_lost_range range;

	for (unsigned int i = 0; !vd_store_lost_range(call->store, i, &range); i++) {
		if (call->disk != VD_NO_MAP && range.disk != call->disk)
			continue;
		vd_emit(&call->reply, "offset=%llu length=%llu snapshot=%llu", range.offset,
			range.length, vd_gen_number(range.snapshot));
		vd_emit_disk(&call->reply, call->store, "disk", range.disk);
		vd_emit(&call->reply, "\n");
	}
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

#define WRITES	VD_MESSAGE_WRITES
#define DISK	VD_MESSAGE_DISK

static const struct vd_message store_messages[] = {
	{ "checkpoint",	NULL,		0, 0, WRITES,			run_checkpoint },
	{ "drain",	NULL,		0, 0, DISK | WRITES,		run_drain },
	{ "lost",	NULL,		0, 0, DISK | VD_MESSAGE_OR_ALL,	run_lost },
	{ "anchor",	NULL,		0, 0, 0,			run_anchor },
	{ "backing",	"watch",	1, 1, DISK | WRITES,		run_backing_watch },
	{ "properties",	"digest",	0, 0, 0,			run_properties_digest },
	{ "properties",	"pin",		1, 1, WRITES,			run_properties_pin },
	{}
};

static const struct vd_message *const message_tables[] = {
	store_messages,
	vd_disk_messages,
	vd_snapshot_messages,
	vd_job_messages,
	vd_shape_messages,
	vd_transfer_messages,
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
	if ((flags & VD_MESSAGE_FAULTS) && !target->faults)
		return vd_refuse(err, -EPERM, "faults are not allowed; open it with allow_faults");
	return 0;
}

/* What stands before a message: [explain] [on <disk>]. */
struct prefix {
	bool explain;
	const char *disk;
};

/* Leaves the message's arguments in @call. Returns an ERR_PTR() on failure. */
static const struct vd_message *parse(struct vd_call *call, struct prefix *prefix)
{
	const struct vd_message *message;
	unsigned int argc = call->argc, words;
	char **argv = call->argv;

	prefix->explain = argc > 1 && !strcmp(argv[0], "explain");
	argc -= prefix->explain;
	argv += prefix->explain;
	if (!strcmp(argv[0], "on")) {
		if (argc < 3)
			return ERR_PTR(vd_refuse(&call->err, -EINVAL,
						 "expected on <disk> <message>"));
		prefix->disk = argv[1];
		argc -= 2;
		argv += 2;
	}

	message = find_message(argc, argv);
	if (!message)
		return ERR_PTR(vd_refuse(&call->err, -EINVAL, "unknown message %.40s%s%.40s",
					 argv[0], argc > 1 ? " " : "", argc > 1 ? argv[1] : ""));
	words = message->verb ? 2 : 1;
	call->argc = argc - words;
	call->argv = argv + words;
	if (call->argc < message->min_args || call->argc > message->max_args)
		return ERR_PTR(vd_refuse(&call->err, -EINVAL, "%s%s%s has too %s arguments",
					 message->name, message->verb ? " " : "",
					 message->verb ?: "",
					 call->argc < message->min_args ? "few" : "many"));
	return message;
}

static int choose_disk(struct vd_call *call, const struct vd_message *message, const char *name)
{
	struct vd_disk_info disk;
	int r;

	call->disk = call->target->disk;
	if (!(message->flags & VD_MESSAGE_DISK))
		return name ? vd_refuse(&call->err, -EINVAL,
					"%s is not a message for one disk; send it without on",
					message->name) : 0;
	if (!name && (call->disk != VD_NO_MAP || (message->flags & VD_MESSAGE_OR_ALL)))
		return 0;
	r = vd_disk_find(call->store, name, &disk, &call->err);
	if (!r)
		call->disk = disk.map;
	return r;
}

/*
 * Userspace sends a message again if the reply fills its buffer. So a change is not made
 * until the buffer is large enough for whatever is to be said about it.
 */
static bool needs_more_room(const struct vd_call *call, unsigned int flags, bool explain)
{
	bool changes = flags & (VD_MESSAGE_WRITES | VD_MESSAGE_FAULTS);

	return call->reply.size < CONFIRMATION_SIZE &&
	       ((flags & VD_MESSAGE_CONFIRMS) || (explain && changes));
}

static int dispatch(struct vd_call *call, struct prefix *prefix)
{
	const struct vd_message *message = parse(call, prefix);
	struct vd_target *target = call->target;
	int r;

	if (IS_ERR(message))
		return PTR_ERR(message);
	if (needs_more_room(call, message->flags, prefix->explain)) {
		vd_emit(&call->reply, "%*s", call->reply.size, "");
		return 0;
	}

	if (message->flags & VD_MESSAGE_UNLOCKED)
		return choose_disk(call, message, prefix->disk) ?: message->run(call);

	mutex_lock(&target->instance->lock);
	call->fault_user = target->faults;
	r = check_allowed(target, message->flags, &call->err) ?:
	    choose_disk(call, message, prefix->disk) ?: message->run(call);
	mutex_unlock(&target->instance->lock);
	return r;
}

int vd_message_run(struct vd_target *target, unsigned int argc, char **argv, char *result,
		   unsigned int size)
{
	struct vd_call call = {
		.target = target,
		.store = target->store,
		.job_thread = target->instance->job_thread,
		.argc = argc,
		.argv = argv,
		.reply = { .text = result, .size = size },
	};
	struct prefix prefix = {};
	int r = dispatch(&call, &prefix);

	if (r && !prefix.explain) {
		DMERR("%s: %s", target->name, call.err.text);
		return r;
	}
	if (r) {
		call.reply.length = 0;
		vd_emit(&call.reply, "error %d %s\n", -r, call.err.text);
	}
	return call.reply.length ? 1 : 0;
}
