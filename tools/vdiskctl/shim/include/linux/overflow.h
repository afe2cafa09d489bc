/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_OVERFLOW_H
#define SHIM_LINUX_OVERFLOW_H

#include <linux/kernel.h>

#define check_mul_overflow	__builtin_mul_overflow

/* Sizes that overflow become SIZE_MAX, which no allocation satisfies. */
static inline size_t array_size(size_t count, size_t each)
{
	size_t size;

	return check_mul_overflow(count, each, &size) ? SIZE_MAX : size;
}

static inline size_t size_add(size_t a, size_t b)
{
	return a + b < a ? SIZE_MAX : a + b;
}

#define struct_size(object, array, count) \
	size_add(sizeof(*(object)), array_size(count, sizeof(*(object)->array)))

#endif
