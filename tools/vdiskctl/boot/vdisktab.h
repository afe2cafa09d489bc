/* SPDX-License-Identifier: GPL-2.0 */
/* /etc/vdisktab: the disks that open at boot. */
#ifndef VDISKCTL_BOOT_VDISKTAB_H
#define VDISKCTL_BOOT_VDISKTAB_H

#include "cli/cli.h"

#define VDISKTAB_PATH	"/etc/vdisktab"

struct vdisktab_entry {
	unsigned int line;
	char *name;
	bool by_uuid;
	u8 uuid[VD_UUID_SIZE];
	struct words devices;	/* absolute paths, or one "UUID=..." */
	struct words open_options;	/* as "vdiskctl open" takes them */
	struct words paths;		/* that those options name */
	struct args open_args;		/* the whole command line of "vdiskctl open" */
	u64 device_timeout_ms;
	bool noauto;
	bool nofail;
	bool noscrub;
	bool netdev;
};

struct vdisktab {
	struct vdisktab_entry *entries;
	unsigned int count;
	unsigned int nr_bad_lines;
};

/*
 * Options are those of the command @open.
 * A bad line gets a warning and is left out, so that it costs no other disk its boot.
 */
struct vdisktab *vdisktab_read(const char *path, const struct command *open);
/* NULL if there is none. */
const struct vdisktab_entry *vdisktab_find(const struct vdisktab *tab, const char *name);

#endif
