/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_LOCKDEP_H
#define SHIM_LINUX_LOCKDEP_H

#include <linux/bug.h>

extern struct shim_fiber *shim_current;

#define lockdep_assert_held(lock)	((void)WARN_ON((lock)->holder != shim_current))
#define lockdep_assert_not_held(lock)	((void)WARN_ON((lock)->holder == shim_current))

#endif
