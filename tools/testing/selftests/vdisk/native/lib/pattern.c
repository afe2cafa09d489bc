// SPDX-License-Identifier: GPL-2.0
#include <string.h>

#include <shim.h>

#include "pattern.h"

#define UNIT_WORDS (UNIT / sizeof(u64))

/* Every byte of every test passes through here, and sanitizers would double their time. */
static __attribute__((no_sanitize("address", "undefined")))
void fill_unit(u64 *words, u64 offset, u32 stamp)
{
	u64 state = offset ^ (u64)stamp * 0x100000001;
	u64 step = stamp == STAMP_ZEROS ? 0 : shim_next_random(&state) | 1;

	for (unsigned int i = 0; i < UNIT_WORDS; i++)
		words[i] = stamp + i * step;
}

void pattern_fill(void *buffer, u64 size, u64 offset, u32 stamp)
{
	for (u64 done = 0; done < size; done += UNIT)
		fill_unit(buffer + done, offset + done, stamp);
}

u32 pattern_stamp(const void *unit, u64 offset)
{
	u32 stamp = *(const u64 *)unit;
	u64 expected[UNIT_WORDS];

	fill_unit(expected, offset, stamp);
	return memcmp(unit, expected, UNIT) ? STAMP_GARBAGE : stamp;
}
