// SPDX-License-Identifier: GPL-2.0
#include <dlfcn.h>

#include "cli/cli.h"
#include "lazy.h"

void *lazy_find(const char *library, const char *package, const char *name)
{
	void *handle = dlopen(library, RTLD_NOW);
	void *function = handle ? dlsym(handle, name) : NULL;

	if (!function)
		die("%s; install the package %s", dlerror(), package);
	return function;
}
