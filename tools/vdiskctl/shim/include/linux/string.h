/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_STRING_H
#define SHIM_LINUX_STRING_H

#include <string.h>

#include <linux/types.h>

#define memzero_explicit explicit_bzero

void *memchr_inv(const void *start, int byte, size_t size);
ssize_t strscpy(char *to, const char *from, size_t size);

#endif
