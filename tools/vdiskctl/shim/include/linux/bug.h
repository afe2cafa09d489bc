/* SPDX-License-Identifier: GPL-2.0 */
/* A tool that finds itself wrong stops before it writes anything more. */
#ifndef SHIM_LINUX_BUG_H
#define SHIM_LINUX_BUG_H

#include <linux/compiler.h>

__noreturn __printf(1, 2) void shim_panic(const char *format, ...);

static inline bool shim_warn_on(bool wrong, const char *test, const char *file, int line)
{
	if (wrong)
		shim_panic("%s:%d: %s", file, line, test);
	return wrong;
}

#define WARN_ON(test)		shim_warn_on(test, #test, __FILE__, __LINE__)

#endif
