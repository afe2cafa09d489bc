/* SPDX-License-Identifier: GPL-2.0 */
/* The files that a VMDK names, which QEMU opens merely to describe the image. */
#ifndef VDISKCTL_IMAGE_VMDK_H
#define VDISKCTL_IMAGE_VMDK_H

#include "cli/cli.h"

#define VMDK_MAGIC	"KDMV"
#define VMDK_OLD_MAGIC	"COWD"

/* The names of the files that QEMU opens together with a VMDK, in order. */
struct words vmdk_extent_names(const char *path);
/* Whether a sparse extent would make QEMU open yet more files. */
bool vmdk_redirects(const char *path);

#endif
