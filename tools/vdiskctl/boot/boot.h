/* SPDX-License-Identifier: GPL-2.0 */
/* The boot layer: /etc/vdisktab, the systemd units made from it, and waiting for backings. */
#ifndef VDISKCTL_BOOT_BOOT_H
#define VDISKCTL_BOOT_BOOT_H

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
	bool libvirt;		/* the hook opens and closes it; implies @noauto */
	const char *store_line;	/* the name on the line that opens its store with "store" */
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
/* Has disks follow the line of their store, and leaves each store one line that scrubs it. */
void vdisktab_relate(struct vdisktab *tab);
/* NULL if there is none. */
const struct vdisktab_entry *vdisktab_find(const struct vdisktab *tab, const char *name);

/* The files and devices of the entry's backing, as far as its devices can be read now. */
struct words entry_backing_files(const struct vdisktab_entry *entry);
/* Returns in any case: "open" knows whether the backing is needed, and says what is missing. */
void wait_for_backing(const struct vdisktab_entry *entry, bool ask_systemd);
/* Waits for the devices and the backing, and runs "vdiskctl open". */
int entry_open(const struct vdisktab_entry *entry, bool ask_systemd);

/* Writes, into @folder, the drop-ins and links for the disk's instance of vdisk@.service. */
void generate_units(const char *folder, const struct vdisktab_entry *entry);

enum unit_syntax {
	UNIT_FILE,		/* in a unit's file, where a '%' is doubled */
	UNIT_PROPERTY,		/* for systemd-run, where a backslash in a name is doubled */
};

/* As systemd-escape does it. Runs of slashes count as one, and none leads or trails. */
char *unit_escape(const char *text, enum unit_syntax syntax);
/* The setting that makes a unit wait for @path, which has no control characters. Or NULL. */
char *unit_dependency(const char *path, enum unit_syntax syntax);

#endif
