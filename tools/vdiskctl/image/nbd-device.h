/* SPDX-License-Identifier: GPL-2.0 */
/* An image as a block device. */
#ifndef VDISKCTL_IMAGE_NBD_DEVICE_H
#define VDISKCTL_IMAGE_NBD_DEVICE_H

#include "chain.h"

/*
 * The path of a new read-only /dev/nbdN with the content of @layer. Like a loop
 * device, it goes away once neither vdiskctl nor a table holds it, and so does
 * the qemu-nbd behind it.
 */
char *nbd_device_attach(const struct layer *layer);

#endif
