/* SPDX-License-Identifier: GPL-2.0 */
/* Images and unions as backings. */
#ifndef VDISKCTL_OPEN_IMAGE_BACKING_H
#define VDISKCTL_OPEN_IMAGE_BACKING_H

#include "backing.h"
#include "closed.h"

#define ALLOW_OUTSIDE_OPTION \
	{ "allow-outside", NULL, "Let an image name files outside its own directory" }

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
/* The same for all backings of a store. */
void protect_backings(const struct members *members);

#define HEAD_BYTES	(2 * VD_BLOCK_SIZE)

/* Both warn if the partition table of @disk was made for sectors of another size. */
void check_head(const char *name, const struct vd_disk_info *disk, const u8 head[HEAD_BYTES]);
void check_head_of_backing(const char *name, const struct vd_disk_info *disk,
			   struct vd_device *backing);

/* Completes @io on a device that can only @read, which gets a zeroed buffer. */
void submit_read_only(struct vd_io *io,
		      int (*read)(struct vd_device *device, u8 *buffer, u64 length, u64 offset));

#endif
