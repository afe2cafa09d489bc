// SPDX-License-Identifier: GPL-2.0
/*
 * The messages that remove a device, change the copies or a setting, and measure fragmentation.
 */
#include "instance.h"
#include "job-thread.h"
#include "message.h"

struct request {
	struct vd_reshape reshape;
	struct vd_pace pace;
};

static int make_change(struct vd_instance *instance, void *context, struct vd_error *err)
{
	const struct request *request = context;

	return vd_store_reshape(instance->store, &request->reshape, err) ?:
	       vd_job_set_pace(instance->store, &request->pace, err);
}

/* Finding out whether it fits can take long, so the guests do not wait for that. */
static int reshape(struct vd_call *call, struct vd_reshape reshape)
{
	struct request request = { reshape };
	int r = vd_parse_pace(call, 1, &request.pace);

	if (!r && !call->target->instance->running)
		r = vd_refuse(&call->err, -EBUSY, "the disk is suspended; resume it first");
	reshape.dry_run = true;
	request.reshape.checked = true;
	return r ?: vd_store_reshape(call->store, &reshape, &call->err) ?:
	       vd_instance_interrupt(call->target, make_change, &request, &call->err);
}

static int parse_member(struct vd_call *call, struct vd_reshape *reshape)
{
	u64 member = 0;
	int r = vd_parse_number("the device", call->argv[0], 0, VD_MAX_DEVICES - 1, &member,
				&call->err);

	*reshape = (struct vd_reshape){ VD_JOB_REMOVE, member };
	return r;
}

static int run_remove(struct vd_call *call)
{
	struct vd_reshape removal;

	return parse_member(call, &removal) ?: reshape(call, removal);
}

static int run_fits(struct vd_call *call)
{
	struct vd_reshape removal;
	int r = parse_member(call, &removal);

	if (!r && call->argc > 1)
		r = vd_parse_number("the size", call->argv[1], VD_MIN_DEVICE_SIZE, VD_MAX_DEVICE_SIZE,
				    &removal.extra, &call->err);
	removal.dry_run = true;
	return r ?: vd_store_reshape(call->store, &removal, &call->err);
}

static int run_copies(struct vd_call *call)
{
	u64 copies = 0;

	return vd_parse_number("copies", call->argv[0], 1, 2, &copies, &call->err) ?:
	       reshape(call, (struct vd_reshape){ VD_JOB_COPIES, .copies = copies });
}

/* The store records what differs from the default. */
static int run_set(struct vd_call *call)
{
	static const char *const names[] = { "auto_defrag", "detect_zeros", "multihost" };
	static const u8 settings[] = {
		VD_SETTING_NO_AUTO_DEFRAG, VD_SETTING_KEEP_ZEROS, VD_SETTING_MULTIHOST
	};
	int index = match_string(names, ARRAY_SIZE(names), call->argv[0]);
	bool off = !strcmp(call->argv[1], "off"), encrypted;

	if (index < 0 || (!off && strcmp(call->argv[1], "on")))
		return vd_refuse(&call->err, -EINVAL,
				 "expected set auto_defrag|detect_zeros|multihost on|off");
	encrypted = vd_instance_get_status(call->target->instance)->cipher;
	vd_instance_put_status();
	if (encrypted && !off && settings[index] == VD_SETTING_KEEP_ZEROS)
		return vd_refuse(&call->err, -EINVAL,
				 "an encrypted store writes zeros like any data, so as not to show where they are");
	return vd_store_set(call->store, settings[index],
			    off != (settings[index] == VD_SETTING_MULTIHOST), &call->err);
}

static int run_fragmentation(struct vd_call *call)
{
	struct vd_fragmentation found;
	int r = vd_store_fragmentation(call->store, call->disk, &found);

	if (r)
		return vd_refuse(&call->err, r, "the maps cannot be read, or not in time");
	vd_emit(&call->reply, "free_fragmentation=%u", found.free);
	if (call->disk != VD_NO_MAP)
		vd_emit(&call->reply, " fragmentation=%u", found.disk);
	vd_emit(&call->reply, "\n");
	return 0;
}

#define WRITES	VD_MESSAGE_WRITES
#define SAMPLES	(VD_MESSAGE_DISK | VD_MESSAGE_OR_ALL | VD_MESSAGE_UNLOCKED)

const struct vd_message vd_shape_messages[] = {
	{ "device",		"remove",	1, 1 + VD_MAX_PACE_WORDS, WRITES,	run_remove },
	{ "device",		"fits",		1, 2, WRITES,				run_fits },
	{ "copies",		NULL,		1, 1 + VD_MAX_PACE_WORDS, WRITES,	run_copies },
	{ "set",		NULL,		2, 2, WRITES,				run_set },
	{ "fragmentation",	NULL,		0, 0, SAMPLES,				run_fragmentation },
	{}
};
