/* SPDX-License-Identifier: GPL-2.0 */
/* Test data that says which write it came from, and where it belongs. */
#ifndef NATIVE_PATTERN_H
#define NATIVE_PATTERN_H

#include <linux/types.h>

#define UNIT		512

#define STAMP_ZEROS	0U
#define STAMP_GARBAGE	(~0U)

/* Fills @size bytes, a multiple of UNIT, that will lie at @offset. */
void pattern_fill(void *buffer, u64 size, u64 offset, u32 stamp);

/* The stamp of the UNIT bytes that were read at @offset. */
u32 pattern_stamp(const void *unit, u64 offset);

#endif
