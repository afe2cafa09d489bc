/* SPDX-License-Identifier: GPL-2.0 */
/* Images and unions as backings. */
#ifndef VDISKCTL_OPEN_IMAGE_BACKING_H
#define VDISKCTL_OPEN_IMAGE_BACKING_H

#include "backing.h"
#include "closed.h"

#define ALLOW_OUTSIDE_OPTION \
	{ "allow-outside", NULL, "Let an image name files outside its own folder" }

/* What "create --backing" and "union" take for images. */
extern const struct command_option image_backing_options[];

extern const struct backing_kind image_backing;
extern const struct backing_kind union_backing;

/* The record for the file or block device @source, or NULL if it is raw. */
struct json_object *image_describe(const struct args *args, const char *source);
/* Notes in @record that the image is now at @source. Dies if that is another. */
void image_move(struct json_object *record, const char *source);

/* Tells how large the store knows its backing to be. @record may be NULL, and does not change. */
void image_expect_size(struct json_object *record, u64 size);

/* Names, with protect_input(), every file that the backing in @record is read from. */
void protect_backing(struct json_object *record);

/* Warns if the disk's partition table was made for sectors of another size. */
void warn_of_sector_size(const struct closed_store *closed);

/* Completes @io on a device that can only @read, which gets a zeroed buffer. */
void submit_read_only(struct vd_io *io,
		      int (*read)(struct vd_device *device, u8 *buffer, u64 length, u64 offset));

#endif
