/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_BUILD_BUG_H
#define SHIM_LINUX_BUILD_BUG_H

#include <assert.h>

/* As in the kernel, the message may be left out. */
#undef static_assert
#define static_assert(test, ...) _Static_assert(test, #test " " __VA_ARGS__)

#endif
