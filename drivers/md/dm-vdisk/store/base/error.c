// SPDX-License-Identifier: GPL-2.0
#include <linux/err.h>

#include "error.h"

int vd_explain(struct vd_error *err, int code, const char *cause, const char *format, ...)
{
	va_list args;

	if (!err)
		return code;
	err->cause = cause;
	va_start(args, format);
	vscnprintf(err->text, sizeof(err->text), format, args);
	va_end(args);
	return code;
}

int vd_explain_no_memory(struct vd_error *err)
{
	return vd_explain(err, -ENOMEM, "Out of memory", "out of memory; free some and try again");
}

int vd_explain_unwritten(struct vd_error *err, int code)
{
	if (!code)
		return 0;
	if (code == -ENOSPC)
		return vd_explain(err, code, "Device is out of room",
				  "a device has no room for a checkpoint; free space on the file system or pool that holds it, and try again");
	if (code == -EINPROGRESS)
		return vd_explain(err, code, "Change is not durable",
				  "the change is made, but is not durable until a device has room; free space on the file system or pool that holds it, and do not repeat the change");
	return vd_explain(err, code, "Cannot write a checkpoint",
			  "the store has failed and takes no writes (error %d); close it, check its devices, and run vdiskctl check",
			  code);
}
