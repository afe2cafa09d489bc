/* SPDX-License-Identifier: GPL-2.0 */
/* A mapped device for vdiskctl's own use. It goes away with vdiskctl, however that ends. */
#ifndef VDISKCTL_OPEN_OWN_DEVICE_H
#define VDISKCTL_OPEN_OWN_DEVICE_H

#include "mapping.h"

struct own_device {
	char *name;
	int fd;
};

/* @request lacks its name. @flags are those of open(). */
void own_device_open(struct own_device *device, const struct args *args, const char *purpose,
		     struct open_request request, int flags);
void own_device_close(struct own_device *device);

/* How many bytes may be written to it without making the store's other disks wait for room. */
u64 own_device_room(const struct own_device *device);

#endif
