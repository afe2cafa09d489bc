/* SPDX-License-Identifier: GPL-2.0 */
/* The little that has to be known about an image before QEMU may open it. */
#ifndef VDISKCTL_IMAGE_DETECT_H
#define VDISKCTL_IMAGE_DETECT_H

#include "words.h"

enum image_format {
	FORMAT_RAW,
	FORMAT_QCOW2,
	FORMAT_VMDK,
	FORMAT_VHD,
	FORMAT_VHDX,
	FORMAT_VDI,
	FORMAT_UNKNOWN,
};

/* For options, in the order of the enum. */
#define FORMAT_CHOICES "raw|qcow2|vmdk|vhd|vhdx|vdi"

const char *format_name(enum image_format format);
const char *format_driver(enum image_format format);
/* Takes our name or that of QEMU's driver. */
enum image_format format_by_name(const char *name);
enum image_format format_by_extension(const char *path);
enum image_format format_by_signature(const char *path);
/* Dies rather than take for raw what is clearly something else. */
enum image_format format_detect(const char *path);

bool qcow2_has_data_file(const char *path);
bool vhd_has_parent(const char *path);
/* The names of the files that QEMU opens together with a VMDK, in order. */
struct words vmdk_extent_names(const char *path);
/* Whether a sparse extent would make QEMU open yet more files. */
bool vmdk_redirects(const char *path);

#endif
