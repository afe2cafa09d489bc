/* SPDX-License-Identifier: GPL-2.0 */
/* Arrays that double as they fill, so that their count implies their capacity. */
#ifndef VDISKCTL_CLI_ARRAY_H
#define VDISKCTL_CLI_ARRAY_H

#include <stdlib.h>

/*
 * Makes room for one more in an array that has only ever grown this way.
 * Returns the array, or NULL and leaves it alone.
 */
static inline void *growarray(void *array, size_t count, size_t size)
{
	return count & (count - 1) ? array : reallocarray(array, 2 * count ?: 1, size);
}

#endif
