/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_MINMAX_H
#define SHIM_LINUX_MINMAX_H

#include <linux/types.h>

#define SHIM_JOIN2(a, b)	a##b
#define SHIM_JOIN(a, b)		SHIM_JOIN2(a, b)

/* Each use gets names of its own, so that nested uses shadow nothing. */
#define SHIM_PICK2(a, op, b, x, y) ({	\
	__auto_type x = (a);		\
	__auto_type y = (b);		\
	x op y ? x : y;			\
})
#define SHIM_PICK(a, op, b) \
	SHIM_PICK2(a, op, b, SHIM_JOIN(pick_, __COUNTER__), SHIM_JOIN(pick_, __COUNTER__))

#define min(a, b)			SHIM_PICK(a, <, b)
#define max(a, b)			SHIM_PICK(a, >, b)
#define min3(a, b, c)			min(min(a, b), c)
#define max3(a, b, c)			max(max(a, b), c)
#define min_t(type, a, b)		min((type)(a), (type)(b))
#define max_t(type, a, b)		max((type)(a), (type)(b))
#define clamp_t(type, value, low, high)	min_t(type, max_t(type, value, low), high)

#define swap(a, b) do {			\
	__auto_type swapped = (a);	\
	(a) = (b);			\
	(b) = swapped;			\
} while (0)

#endif
