/* SPDX-License-Identifier: GPL-2.0 */
/* Images and unions as backings. */
#ifndef VDISKCTL_IMAGE_H
#define VDISKCTL_IMAGE_H

#include "backing.h"

/* What "create --backing" takes for images. */
extern const struct command_option image_backing_options[];

extern const struct backing_kind image_backing;
extern const struct backing_kind union_backing;

/* The record for the file or block device @source, or NULL if it is raw. */
struct json_object *image_describe(const struct args *args, const char *source);

#endif
