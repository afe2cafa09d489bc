/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_UTSNAME_H
#define SHIM_LINUX_UTSNAME_H

#include <sys/utsname.h>

static inline struct utsname *init_utsname(void)
{
	static struct utsname names;

	uname(&names);
	return &names;
}

#endif
