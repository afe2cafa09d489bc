// SPDX-License-Identifier: GPL-2.0
/*
 * The words that several messages, or messages and the status, have in common.
 */
#include <linux/errno.h>
#include <linux/kdev_t.h>
#include <linux/kernel.h>
#include <linux/string.h>

#include "message.h"

void vd_emit(struct vd_reply *reply, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	reply->length += vscnprintf(reply->text + reply->length, reply->size - reply->length,
				    format, args);
	va_end(args);
}

int vd_parse_number(const char *what, const char *word, u64 min, u64 max, u64 *value,
		    struct vd_error *err)
{
	if (kstrtou64(word, 10, value) || *value < min || *value > max)
		return vd_refuse(err, -EINVAL, "%s is %.40s, not a number from %llu to %llu", what,
				 word, min, max);
	return 0;
}

bool vd_parse_device(char *word, dev_t *number)
{
	const char *first = strsep(&word, ":");
	unsigned int major, minor;

	if (!word || kstrtouint(first, 10, &major) || kstrtouint(word, 10, &minor))
		return false;
	*number = MKDEV(major, minor);
	return MAJOR(*number) == major && MINOR(*number) == minor;
}

void vd_emit_device(struct vd_reply *reply, dev_t number)
{
	if (number)
		vd_emit(reply, "%u:%u", MAJOR(number), MINOR(number));
	else
		vd_emit(reply, "none");
}

void vd_emit_disk(struct vd_reply *reply, struct vd_store *store, const char *key, vd_map_t disk)
{
	char name[VD_NAME_SIZE];

	if (disk != VD_NO_MAP && !vd_disk_name(store, disk, name))
		vd_emit(reply, " %s=%s", key, name);
}

void vd_emit_snapshot(struct vd_call *call, const char *key, vd_map_t snapshot)
{
	struct vd_snapshot_info info;
	char disk[VD_NAME_SIZE];

	if (snapshot != VD_NO_MAP && !vd_snapshot_get(call->store, snapshot, &info) &&
	    !vd_disk_name(call->store, info.disk, disk))
		vd_emit(&call->reply, " %s=%s@%s", key, disk, info.name);
}

int vd_emit_usage_step(struct vd_call *call, int r, u64 bytes, u64 cursor)
{
	if (r > 0)
		vd_emit(&call->reply, "bytes=%llu next=%llu\n", bytes, cursor);
	else if (!r)
		vd_emit(&call->reply, "bytes=%llu next=end\n", bytes);
	return min(r, 0);
}

int vd_emit_usage(struct vd_call *call, vd_map_t map)
{
	u64 cursor = 0, bytes = 0;
	int r = 0;

	if (call->argc > 1)
		r = vd_parse_number("the cursor", call->argv[1], 0, U64_MAX, &cursor, &call->err);
	r = r ?: vd_map_usage(call->store, map, &cursor, &bytes, &call->err);
	return vd_emit_usage_step(call, r, bytes, cursor);
}
