/* SPDX-License-Identifier: GPL-2.0 */
/* The disk that an import fills: in a store that runs in vdiskctl, or through a mapped device. */
#ifndef VDISKCTL_TASKS_IMPORT_SINK_H
#define VDISKCTL_TASKS_IMPORT_SINK_H

#include "open/catalog.h"

/* Those that return an int return 0 or a negative errno. */
struct sink {
	int (*read)(struct sink *sink, u8 *data, u64 length, u64 offset);
	int (*write)(struct sink *sink, const u8 *data, u64 length, u64 offset);
	int (*zero)(struct sink *sink, u64 length, u64 offset);
	void (*grow)(struct sink *sink, u64 size);
	/* Brings the store up to date with the calls above, as a snapshot needs it. */
	int (*settle)(struct sink *sink);
	void (*close)(struct sink *sink);
};

struct sink *sink_in_closed(struct catalog *catalog, const struct vd_disk_info *disk);
struct sink *sink_in_kernel(struct catalog *catalog, const struct vd_disk_info *disk);

#endif
