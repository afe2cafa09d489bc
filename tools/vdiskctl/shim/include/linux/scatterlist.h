/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SCATTERLIST_H
#define SHIM_LINUX_SCATTERLIST_H

#include <linux/string.h>

struct scatterlist {
	u8 *data;
	unsigned int length;
	bool last;
};

static inline void sg_init_table(struct scatterlist *list, unsigned int count)
{
	memset(list, 0, count * sizeof(*list));
	list[count - 1].last = true;
}

static inline void sg_set_buf(struct scatterlist *entry, const void *data, unsigned int length)
{
	entry->data = (u8 *)data;
	entry->length = length;
}

#endif
