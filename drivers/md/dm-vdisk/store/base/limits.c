// SPDX-License-Identifier: GPL-2.0
#include <linux/kernel.h>

#include "base.h"

/* What every store takes, for the buffers of its writes, its log and its checkpoints. */
#define FIXED_MIB		24
/* Two generations are in memory, and each has a page of the journal to four dirty ones. */
#define BYTES_PER_DIRTY		(2 * 5 * 1024UL)

#define SHARED_BYTES(mib)	((unsigned long)((mib) - FIXED_MIB) << 20)

struct vd_limits vd_limits = {
	.dirty_pages = VD_MAX_DIRTY,
	.direct_pages = VD_MAX_DIRTY / 4,
	.buffer_bytes = SHARED_BYTES(VD_DEFAULT_MEMORY_MIB) - VD_MAX_DIRTY * BYTES_PER_DIRTY,
	.cache_pages = 16384,
};

void vd_limits_set_memory(unsigned int mib)
{
	unsigned long dirty = min_t(unsigned long, SHARED_BYTES(mib) / 5 * 2 / BYTES_PER_DIRTY,
				    VD_MAX_DIRTY);

	WRITE_ONCE(vd_limits.dirty_pages, dirty);
	WRITE_ONCE(vd_limits.direct_pages, dirty / 4);
	WRITE_ONCE(vd_limits.buffer_bytes, SHARED_BYTES(mib) - dirty * BYTES_PER_DIRTY);
}
