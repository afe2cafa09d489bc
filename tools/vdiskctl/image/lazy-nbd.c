// SPDX-License-Identifier: GPL-2.0

#include <dlfcn.h>

#include "lazy-nbd.h"
#include "util.h"

void *lazy_nbd_find(const char *name)
{
	static void *library;
	void *function;

	library = library ?: dlopen("libnbd.so.0", RTLD_NOW);
	function = library ? dlsym(library, name) : NULL;
	if (!function)
		die("%s; install the package libnbd0", dlerror());
	return function;
}
