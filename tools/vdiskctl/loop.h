/* SPDX-License-Identifier: GPL-2.0 */
/* Files as loop devices. */
#ifndef VDISKCTL_LOOP_H
#define VDISKCTL_LOOP_H

#include "block.h"
#include "file-device.h"

/*
 * The path of a block device with the content of @file: its own, or that of a
 * new loop device. That keeps the file's lock, and goes away by itself once
 * neither vdiskctl nor a table holds it.
 */
char *loop_attach(const struct file_device *file, bool read_only);
/* A loop device that @file is attached to, or 0. */
dev_t loop_find(const struct stat *file, bool writable_only);
/* Makes a loop device as large as its file is now. Does nothing to other devices. */
void loop_refresh(dev_t number);
/* The file behind a loop device that loop_attach() made, or NULL. */
char *loop_file(dev_t number);

/* Waits for such a loop device to go away, unless a table still holds it. */
void loop_wait_gone(dev_t number);

#endif
