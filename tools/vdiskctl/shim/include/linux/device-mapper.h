/* SPDX-License-Identifier: GPL-2.0 */
/* Only the log macros. */
#ifndef SHIM_LINUX_DEVICE_MAPPER_H
#define SHIM_LINUX_DEVICE_MAPPER_H

#include <linux/kernel.h>

#define SECTOR_SHIFT	9
#define SECTOR_SIZE	(1 << SECTOR_SHIFT)

__printf(1, 2) void shim_log(const char *format, ...);

#define DMERR		shim_log
#define DMWARN		shim_log
#define DMINFO		shim_log
#define DMERR_LIMIT	shim_log
#define DMWARN_LIMIT	shim_log

#endif
