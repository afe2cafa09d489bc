/* SPDX-License-Identifier: GPL-2.0 */
/* Loading a library only when it is called, so that other commands start quickly. */
#ifndef VDISKCTL_IMAGE_LAZY_H
#define VDISKCTL_IMAGE_LAZY_H

/* The function @name of @library. Dies, and names @package, if either is missing. */
void *lazy_find(const char *library, const char *package, const char *name);

#endif
