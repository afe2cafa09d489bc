/* SPDX-License-Identifier: GPL-2.0 */
/* Merging what dpkg and apt know of each package. */
#ifndef VDISKCTL_UNION_PACKAGES_H
#define VDISKCTL_UNION_PACKAGES_H

#include "merger.h"

#define DPKG_DIRECTORY	"/var/lib/dpkg"
#define DPKG_STATUS	DPKG_DIRECTORY "/status"

struct packages;

/* Chooses a source for each package, and takes its status and its scripts from there. */
struct packages *packages_merge(struct merger *merger);
/* Whether @source has the package NAME or NAME:ARCHITECTURE, but another source was chosen. */
bool package_is_superseded(const struct packages *packages, const struct source *source,
			   const char *name);
void packages_free(struct packages *packages);

#endif
