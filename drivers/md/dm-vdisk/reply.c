// SPDX-License-Identifier: GPL-2.0
/*
 * Text that goes back to userspace: replies, and refusals of numbers.
 */
#include <linux/errno.h>
#include <linux/kernel.h>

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
