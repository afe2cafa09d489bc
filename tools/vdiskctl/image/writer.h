/* SPDX-License-Identifier: GPL-2.0 */
/* Writing an image, which gets its name only when it is complete and durable. */
#ifndef VDISKCTL_IMAGE_WRITER_H
#define VDISKCTL_IMAGE_WRITER_H

#include "detect.h"
#include "qemu.h"
#include "vmdk-writer.h"

enum image_subformat {
	SUBFORMAT_FIXED,
	SUBFORMAT_DYNAMIC,
	SUBFORMAT_MONOLITHIC_SPARSE,
	SUBFORMAT_STREAM_OPTIMIZED,
	SUBFORMAT_NONE,
};

/* For options, in the order of the enum. */
#define SUBFORMAT_CHOICES "fixed|dynamic|monolithicSparse|streamOptimized"

/* What @format is written as unless another is asked for. */
enum image_subformat usual_subformat(enum image_format format);
bool can_write_subformat(enum image_format format, enum image_subformat subformat);

struct writer {
	/* The caller sets these, and zeroes the rest. */
	const char *path;	/* "-" is standard output, which takes only raw */
	enum image_format format;
	enum image_subformat subformat;
	u64 size;
	bool keep_size;		/* do not round a fixed VHD up for Azure */
	const char *parent;	/* makes it a qcow2 overlay, or NULL */
	bool overwrite;
	bool secret;		/* only its owner may read it */

	u64 image_size;		/* of the disk in the image: @size, and then zeros */
	unsigned int cluster;	/* writes start and end at multiples of it, or at @size */
	char *folder;
	char *draft;
	int fd;
	u8 *zeros;		/* for standard output, which cannot skip them */
	struct server server;
	struct vmdk_writer *vmdk;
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
