/* SPDX-License-Identifier: GPL-2.0 */
/* Some bytes of a disk. */
#ifndef VDISKCTL_CLI_RANGE_H
#define VDISKCTL_CLI_RANGE_H

#include <linux/types.h>

struct range {
	u64 offset;
	u64 length;
};

#endif
