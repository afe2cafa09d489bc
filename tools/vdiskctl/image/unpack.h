/* SPDX-License-Identifier: GPL-2.0 */
/* Reading an image that is packed, or comes through a pipe, in one pass. */
#ifndef VDISKCTL_IMAGE_UNPACK_H
#define VDISKCTL_IMAGE_UNPACK_H

#include "feed.h"
#include "reader.h"

/* Whether the image @path, of the @format that the user gave, has to be read this way. */
bool unpack_needed(const char *path, enum image_format format);
/* The feed of the image itself. Dies unless that may be raw or a fixed VHD. */
struct feed *unpack_open(const char *path, enum image_format format, const char *label);
/*
 * Reads @feed to its end, and returns the size of the disk. Unless it is NULL,
 * @visit gets the disk in order, in pieces of many MiB, without some of its zeros.
 */
u64 unpack_read(struct feed *feed, enum image_format format, image_visitor visit, void *context);

#endif
