/* SPDX-License-Identifier: GPL-2.0 */
/* What vdiskctl needs to know of a libvirt domain's XML. */
#ifndef VDISKCTL_LIBVIRT_DOMAIN_H
#define VDISKCTL_LIBVIRT_DOMAIN_H

#include "cli/cli.h"

struct domain {
	struct text uuid;	/* in its usual spelling, so it is safe as a file name */
	bool active;		/* the XML is that of a running or paused domain */
	struct words sources;	/* the paths of its disks and their backings; untrusted */
};

/* Reads @file to its end. Dies, and names @origin, unless it holds the XML of a domain. */
struct domain domain_read(FILE *file, const char *origin);
void domain_free(struct domain *domain);

#endif
