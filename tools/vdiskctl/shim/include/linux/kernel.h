/* SPDX-License-Identifier: GPL-2.0 */
/* System headers include this name too, so it only adds to the system's. */
#ifndef SHIM_LINUX_KERNEL_H
#define SHIM_LINUX_KERNEL_H

#include_next <linux/kernel.h>

#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>

#include <asm/byteorder.h>
#include <linux/bitops.h>
#include <linux/bug.h>
#include <linux/build_bug.h>
#include <linux/err.h>
#include <linux/log2.h>
#include <linux/minmax.h>

#define U32_MAX	UINT32_MAX
#define S64_MAX	LLONG_MAX
#define U64_MAX	ULLONG_MAX

#define ARRAY_SIZE(array)		(sizeof(array) / sizeof(*(array)))
#define sizeof_field(type, field)	sizeof(((type *)NULL)->field)
#define offsetofend(type, field)	(offsetof(type, field) + sizeof_field(type, field))
#define container_of(inner, type, field) \
	((type *)(void *)((char *)(inner) - offsetof(type, field)))

#define DIV_ROUND_UP(n, by)	(((n) + (by) - 1) / (by))
#define rounddown(n, to)	((n) - (n) % (to))
#ifndef roundup
#define roundup(n, to)		(DIV_ROUND_UP(n, to) * (to))
#endif

/* For these, @to is a power of two. */
#define round_down(n, to)	((n) & ~((typeof(n))(to) - 1))
#define round_up(n, to)		round_down((n) + (typeof(n))(to) - 1, to)
#define IS_ALIGNED(n, to)	(round_down(n, to) == (n))

#define lower_32_bits(n)	((u32)(n))
#define upper_32_bits(n)	((u32)((u64)(n) >> 32))

/* These return what was stored, not what would have been. */
__printf(3, 0) int vscnprintf(char *text, size_t size, const char *format, va_list args);
__printf(3, 4) int scnprintf(char *text, size_t size, const char *format, ...);

#endif
