// SPDX-License-Identifier: GPL-2.0
#include "accounts.h"
#include "alternatives.h"
#include "diversions.h"
#include "lists.h"
#include "release.h"
#include "system.h"

void system_merge(struct source *sources, unsigned int count, bool force,
		  struct json_object *report)
{
	struct merger merger = { sources, count, report };
	struct packages *packages;

	json_set_array(report, "merged");
	json_set_array(report, "renumbered");
	json_set_array(report, "versions");

	release_check(&merger, force);
	accounts_merge(&merger);
	packages = packages_merge(&merger);
	diversions_merge(&merger, packages);
	alternatives_merge(&merger);
	lists_merge(&merger, packages);
	packages_free(packages);
}
