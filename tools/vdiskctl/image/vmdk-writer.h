/* SPDX-License-Identifier: GPL-2.0 */
/* Writing a streamOptimized VMDK. Functions that return an int return a negative errno. */
#ifndef VDISKCTL_IMAGE_VMDK_WRITER_H
#define VDISKCTL_IMAGE_VMDK_WRITER_H

#include "cli/cli.h"

#define VMDK_GRAIN	(64U << 10)

struct vmdk_writer;

/* @fd is an empty file, and stays the caller's to flush and close. */
struct vmdk_writer *vmdk_writer_new(int fd, u64 size);
/* Takes whole grains, or all up to the end of the disk. Offsets ascend; what is skipped is zero. */
int vmdk_writer_add(struct vmdk_writer *vmdk, const u8 *data, u64 length, u64 offset);
/* Frees @vmdk. @name is the file's, without its folder. */
int vmdk_writer_finish(struct vmdk_writer *vmdk, const char *name);

#endif
