/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_JIFFIES_H
#define SHIM_LINUX_JIFFIES_H

#include <linux/types.h>

#undef HZ			/* <sys/param.h> has another */
#define HZ			1000
#define jiffies			shim_jiffies()

#define msecs_to_jiffies(ms)	((unsigned long)(ms))
#define time_after(a, b)	((long)((a) - (b)) > 0)
#define time_after_eq(a, b)	((long)((a) - (b)) >= 0)
#define time_before(a, b)	time_after(b, a)

unsigned long shim_jiffies(void);

#endif
