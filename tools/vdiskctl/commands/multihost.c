// SPDX-License-Identifier: GPL-2.0
/* vdiskctl multihost */
#include "commands.h"
#include "key/key.h"
#include "open/catalog.h"

/* This does not look at the heartbeats, so it also works where they cannot be read or written. */
static struct catalog *open_by_force(const struct args *args, unsigned int count)
{
	struct members *members = members_open(args->operands, count, ACCESS_WRITE,
					       arg_given(args, "degraded"));
	struct catalog *catalog = xzalloc(sizeof(*catalog));

	*catalog = catalog_of_closed(closed_open_members(args, members,
							 CLOSED_WRITE | CLOSED_IGNORE_HOSTS));
	return catalog;
}

static int run_multihost(const struct args *args)
{
	unsigned int count = args->nr_operands - 1;
	const char *value = args->operands[count];
	bool on = streq(value, "on");
	struct catalog *catalog;

	if (!on && !streq(value, "off"))
		die_usage("'%s' is not a value; give on or off", value);
	if (on && arg_given(args, "force"))
		die_usage("--force: only turns multihost off");
	catalog = arg_given(args, "force") ? open_by_force(args, count) :
					     catalog_open(args, args->operands, count, true);
	if (catalog->closed) {
		catalog_start(catalog);
		closed_set_multihost(catalog->closed, on);
	} else {
		free(mapper_message(catalog->mapped->name, "set multihost %s", value));
	}
	catalog_close(catalog);
	return 0;
}

static const struct command_option multihost_options[] = {
	{ "force", NULL, "Turn it off in a closed store without checking for another host" },
	{}
};

const struct command multihost_command = {
	.name = "multihost",
	.operands = "STORE... on|off",
	.summary = "Make a store refuse a second host while one host has it open",
	.example = "vdiskctl multihost data on",
	.options = { multihost_options, member_options, key_unlock_options },
	.run = run_multihost,
};
