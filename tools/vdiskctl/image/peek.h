/* SPDX-License-Identifier: GPL-2.0 */
/* Reading single fields of an image's headers. */
#ifndef VDISKCTL_IMAGE_PEEK_H
#define VDISKCTL_IMAGE_PEEK_H

#include "cli/cli.h"

#define SECTOR	512

/* A negative @offset counts from the end. What the file lacks reads as zeros. */
void peek(const char *path, void *buffer, size_t size, off_t offset);
bool has_magic(const char *path, off_t offset, const char *magic);
u32 peek_be32(const char *path, off_t offset);
u64 peek_be64(const char *path, off_t offset);
u64 peek_le64(const char *path, off_t offset);

#endif
