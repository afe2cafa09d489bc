/* SPDX-License-Identifier: GPL-2.0 */
/* The footer of a VHD, and how large its disk is. */
#ifndef VDISKCTL_IMAGE_VHD_H
#define VDISKCTL_IMAGE_VHD_H

#include "cli/cli.h"

#define VHD_MAGIC	"conectix"

/* The last sector of every VHD, and the first of a dynamic one. Big-endian. */
struct vhd_footer {
	char magic[8];
	u32 features;
	u32 version;
	u64 header_offset;
	u32 time;
	char creator[4];
	u32 creator_version;
	char creator_system[4];
	u64 original_size;
	u64 size;
	u16 cylinders;
	u8 heads;
	u8 sectors;
	u32 type;
	u32 checksum;
	u8 uuid[16];
	u8 unused[428];
} __packed;

struct vhd_size {
	u64 bytes;
	bool by_geometry;	/* and not by the footer's size */
};

bool vhd_is_fixed(const struct vhd_footer *footer);
/* Dies if the file is a differencing VHD, or contradicts itself. */
struct vhd_size vhd_measure(const char *path, u64 file_size);
/* The same of a fixed VHD that has @length bytes before its @footer, all zero from @data_end. */
u64 vhd_measure_fixed(const char *name, const struct vhd_footer *footer, u64 length, u64 data_end);

/* The footer for a new image. A dynamic one has its header in the second sector. */
struct vhd_footer vhd_new_footer(u64 size, bool fixed);

#endif
