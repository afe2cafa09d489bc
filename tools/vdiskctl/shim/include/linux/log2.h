/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_LOG2_H
#define SHIM_LINUX_LOG2_H

#include <linux/types.h>

#define ilog2(n) (63 - __builtin_clzll(n))

static inline bool is_power_of_2(u64 n)
{
	return __builtin_popcountll(n) == 1;
}

static inline unsigned long rounddown_pow_of_two(unsigned long n)
{
	return 1UL << ilog2(n);
}

static inline unsigned long roundup_pow_of_two(unsigned long n)
{
	return is_power_of_2(n) ? n : 2 * rounddown_pow_of_two(n);
}

#endif
