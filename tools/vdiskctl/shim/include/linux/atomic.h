/* SPDX-License-Identifier: GPL-2.0 */
/* Fibers change only inside calls, so plain arithmetic is atomic. */
#ifndef SHIM_LINUX_ATOMIC_H
#define SHIM_LINUX_ATOMIC_H

#include <linux/compiler.h>

typedef struct {
	int counter;
} atomic_t;

typedef struct {
	s64 counter;
} atomic64_t;

#define atomic_read(v)			((v)->counter + 0)
#define atomic_read_acquire		atomic_read
#define atomic_set(v, n)		((void)((v)->counter = (n)))
#define atomic_add_return(n, v)		((v)->counter += (n))
#define atomic_sub_return(n, v)		((v)->counter -= (n))
#define atomic_inc_return(v)		atomic_add_return(1, v)
#define atomic_dec_return(v)		atomic_sub_return(1, v)
#define atomic_add(n, v)		((void)atomic_add_return(n, v))
#define atomic_sub(n, v)		((void)atomic_sub_return(n, v))
#define atomic_inc(v)			atomic_add(1, v)
#define atomic_dec(v)			atomic_sub(1, v)
#define atomic_dec_and_test(v)		(!atomic_dec_return(v))

#define atomic64_read			atomic_read
#define atomic64_set			atomic_set
#define atomic64_add			atomic_add
#define atomic64_inc			atomic_inc
#define atomic64_inc_return		atomic_inc_return

#endif
