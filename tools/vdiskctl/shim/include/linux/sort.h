/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SORT_H
#define SHIM_LINUX_SORT_H

#include <stdlib.h>

static inline void sort(void *array, size_t count, size_t size,
			int (*compare)(const void *a, const void *b),
			void (*exchange)(void *a, void *b, int size))
{
	if (count)
		qsort(array, count, size, compare);
}

#endif
