/* SPDX-License-Identifier: GPL-2.0 */
/* What qemu-img does not tell about a qcow2, or would tell too late. */
#ifndef VDISKCTL_IMAGE_QCOW2_H
#define VDISKCTL_IMAGE_QCOW2_H

#include "cli/cli.h"

bool qcow2_has_data_file(const char *path);
/*
 * The size that the disk had at each of its @count internal snapshots, in the
 * order of qemu-img's list, for an image that has @size now. To be freed.
 */
u64 *qcow2_snapshot_sizes(const char *path, unsigned int count, u64 size);

#endif
