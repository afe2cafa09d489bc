// SPDX-License-Identifier: GPL-2.0
/* A radix tree that is as high as its largest index has needed, and has no empty nodes. */
#include <linux/xarray.h>

#include "internal.h"

#define BITS	6
#define SLOTS	(1U << BITS)

struct shim_xa_node {
	void *slots[SLOTS];
	unsigned int count;
};

static bool is_beyond(const struct xarray *array, unsigned long index)
{
	return index >> array->shift >= SLOTS;
}

void *xa_load(struct xarray *array, unsigned long index)
{
	struct shim_xa_node *node = is_beyond(array, index) ? NULL : array->root;

	for (int shift = array->shift; node && shift >= 0; shift -= BITS)
		node = node->slots[(index >> shift) % SLOTS];
	return node;
}

static struct shim_xa_node *new_node(void)
{
	struct shim_xa_node *node = calloc(1, sizeof(*node));

	if (!node)
		shim_panic("out of memory");
	return node;
}

/* Returns what takes the place of @node. */
static struct shim_xa_node *assign(struct shim_xa_node *node, unsigned int shift,
				   unsigned long index, void *entry)
{
	void **slot;

	node = node ?: new_node();
	slot = &node->slots[(index >> shift) % SLOTS];
	node->count -= !!*slot;
	*slot = shift ? assign(*slot, shift - BITS, index, entry) : entry;
	node->count += !!*slot;
	if (node->count)
		return node;
	free(node);
	return NULL;
}

void *xa_store(struct xarray *array, unsigned long index, void *entry, gfp_t flags)
{
	void *old = xa_load(array, index);
	struct shim_xa_node *top;

	if (!old && !(flags & SHIM_GFP_SLEEP) && shim_chance(shim_settings.failure_percent))
		return ERR_PTR(-ENOMEM);

	for (; is_beyond(array, index); array->shift += BITS) {
		if (!array->root)
			continue;
		top = new_node();
		top->slots[top->count++] = array->root;
		array->root = top;
	}
	array->root = assign(array->root, array->shift, index, entry);
	return old;
}

void *xa_erase(struct xarray *array, unsigned long index)
{
	void *old = xa_load(array, index);

	if (old)
		array->root = assign(array->root, array->shift, index, NULL);
	return old;
}

static void *search(struct shim_xa_node *node, unsigned int shift, unsigned long *index)
{
	unsigned long step = 1UL << shift;

	for (unsigned int i = (*index >> shift) % SLOTS; i < SLOTS; i++) {
		void *found = node->slots[i];

		if (!found)
			*index = round_down(*index, step) + step;
		else if (shift)
			found = search(found, shift - BITS, index);
		if (found)
			return found;
	}
	return NULL;
}

void *xa_find(struct xarray *array, unsigned long *index, unsigned long last, int filter)
{
	unsigned long at = *index;
	void *found;

	if (!array->root || is_beyond(array, at))
		return NULL;
	found = search(array->root, array->shift, &at);
	if (!found || at > last)
		return NULL;
	*index = at;
	return found;
}
