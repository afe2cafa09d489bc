// SPDX-License-Identifier: GPL-2.0
/* vdiskctl libvirt hook */
#include "commands.h"
#include "libvirt/hook.h"

struct tab_reading {
	const char *path;
	struct vdisktab *tab;
};

static void read_tab(void *context)
{
	struct tab_reading *reading = context;

	reading->tab = vdisktab_read(reading->path, &open_command);
	vdisktab_relate(reading->tab);
}

/* A table that is missing or unreadable must not stop the domains that have no disk in it. */
static const struct vdisktab *marked_disks(const struct args *args)
{
	static const struct vdisktab empty;
	struct tab_reading reading = { arg_string(args, "file") ?: VDISKTAB_PATH };
	char *failure = attempt(read_tab, &reading);

	if (failure)
		warning("%s", failure);
	free(failure);
	return reading.tab ?: &empty;
}

static int run_hook(const struct args *args)
{
	const char *operation = args->operands[0];
	struct domain domain;
	bool done = true;

	/* libvirt kills a running domain if the hook fails for "reconnect". */
	if (!streq(operation, "prepare") && !streq(operation, "release") &&
	    !streq(operation, "migrate"))
		return EXIT_SUCCESS;
	domain = domain_read(stdin, "standard input");
	if (streq(operation, "prepare"))
		done = hook_prepare(&domain, marked_disks(args));
	else if (streq(operation, "release"))
		done = hook_release(&domain);
	else
		hook_check_migration(&domain, marked_disks(args));
	domain_free(&domain);
	return done ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const struct command_option hook_options[] = {
	{ "file", "FILE", "Read this file instead of " VDISKTAB_PATH },
	{}
};

const struct command libvirt_hook_command = {
	.name = "libvirt hook",
	.operands = "OPERATION",
	.summary = "Open or close the disks in a domain's XML; libvirt runs this itself",
	.example = "vdiskctl libvirt hook prepare <domain.xml\n"
		   "vdiskctl libvirt hook release <domain.xml",
	.options = { hook_options },
	.run = run_hook,
};
