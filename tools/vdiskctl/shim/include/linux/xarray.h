/* SPDX-License-Identifier: GPL-2.0 */
/* A sparse array of pointers. One that is all zeros is empty. */
#ifndef SHIM_LINUX_XARRAY_H
#define SHIM_LINUX_XARRAY_H

#include <linux/bug.h>
#include <linux/err.h>
#include <linux/rcupdate.h>

#define XA_PRESENT	0

struct xarray {
	struct shim_xa_node *root;
	unsigned int shift;	/* of the index, for a slot of @root */
};

void *xa_load(struct xarray *array, unsigned long index);
/* Both return the old entry. Storing fails only if it needs memory. */
void *xa_store(struct xarray *array, unsigned long index, void *entry, gfp_t flags);
void *xa_erase(struct xarray *array, unsigned long index);
/* The first entry from *@index up to @last. If there is one, *@index is moved to it. */
void *xa_find(struct xarray *array, unsigned long *index, unsigned long last, int filter);

#define xa_init(array)	(*(array) = (struct xarray){})
/* This one has no nodes left once its entries are gone. */
#define xa_destroy(array)	((void)WARN_ON((array)->root))
#define xa_is_err	IS_ERR
#define xa_for_each(array, index, entry) \
	for ((index) = 0; ((entry) = xa_find(array, &(index), ULONG_MAX, XA_PRESENT)); (index)++)

#endif
