/* SPDX-License-Identifier: GPL-2.0 */
/* Writing an image, which gets its name only when it is complete and durable. */
#ifndef VDISKCTL_IMAGE_WRITER_H
#define VDISKCTL_IMAGE_WRITER_H

#include "detect.h"
#include "qemu.h"

struct writer {
	/* The caller sets these, and zeroes the rest. */
	const char *path;	/* "-" is standard output, which takes only raw */
	enum image_format format;
	u64 size;
	const char *parent;	/* makes it a qcow2 overlay, or NULL */
	bool overwrite;
	bool secret;		/* only its owner may read it */

	unsigned int cluster;	/* writes start and end at multiples of it, or at @size */
	char *folder;
	char *draft;
	int fd;
	u8 *zeros;		/* for standard output, which cannot skip them */
	struct server server;
};

static inline bool is_standard_output(const char *path)
{
	return streq(path, "-");
}

/* For standard output, what the command prints there goes to standard error from now on. */
void writer_start(struct writer *writer);
/* @data is NULL for zeros. Ranges ascend, and only an overlay may skip any. */
void writer_write(struct writer *writer, const void *data, u64 length, u64 offset);
void writer_finish(struct writer *writer);

#endif
