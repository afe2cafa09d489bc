/* SPDX-License-Identifier: GPL-2.0 */
/* Telling what a file is, by its content and by its name. */
#ifndef VDISKCTL_IMAGE_DETECT_H
#define VDISKCTL_IMAGE_DETECT_H

#include "cli/cli.h"

enum image_format {
	FORMAT_RAW,
	FORMAT_QCOW2,
	FORMAT_VMDK,
	FORMAT_VHD,
	FORMAT_VHDX,
	FORMAT_VDI,
	FORMAT_UNKNOWN,
};

enum packing {
	PACKING_NONE,		/* or one that is not unpacked here */
	PACKING_GZIP,
	PACKING_XZ,
	PACKING_BZIP2,
	PACKING_ZSTD,
	PACKING_LZ4,
	PACKING_TAR,
	PACKING_ZIP,
};

struct signature {
	unsigned int offset;
	const char *magic;
	unsigned int length;
	enum image_format format;
	/* The rest is set for FORMAT_UNKNOWN. */
	enum packing packing;
	const char *what;
	const char *remedy;
};

/* For options, in the order of the enum. */
#define FORMAT_CHOICES "raw|qcow2|vmdk|vhd|vhdx|vdi"

const char *format_name(enum image_format format);
const char *format_driver(enum image_format format);
/* Takes our name or that of QEMU's driver. */
enum image_format format_by_name(const char *name);
enum image_format format_by_extension(const char *path);
bool has_extension(const char *path, const char *const *extensions, size_t count);
/* Whether the name is that of an archive, a compressed file or an unsupported image. */
bool has_foreign_extension(const char *path);

/* These go by the first 512 bytes, and return NULL for what they do not know. */
const struct signature *signature_of_head(const u8 *sector);
const struct signature *signature_of_file(const char *path);
__noreturn void signature_refuse(const struct signature *signature, const char *name);
enum image_format format_by_signature(const char *path);

/* These die rather than take for raw what is clearly something else. */
enum image_format format_detect(const char *path);
/* Raw or VHD, by the last 512 bytes of an image whose first have no signature. */
enum image_format format_by_tail(const u8 *sector, const char *name);

#endif
