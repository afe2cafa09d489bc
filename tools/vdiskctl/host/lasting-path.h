/* SPDX-License-Identifier: GPL-2.0 */
/* Paths that are fit to be recorded. */
#ifndef VDISKCTL_HOST_LASTING_PATH_H
#define VDISKCTL_HOST_LASTING_PATH_H

/*
 * A path that leads to the same file or block device as @path from any working
 * directory, in any process and, if there is such a path, after a reboot. Links that
 * the user has named are kept, since they may be what lasts.
 */
char *lasting_path(const char *path);
/* Whether this is the kernel's name for a block device, such as /dev/sdb. */
bool is_fleeting_path(const char *path);

#endif
