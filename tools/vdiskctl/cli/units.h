/* SPDX-License-Identifier: GPL-2.0 */
/* Sizes, times and UUIDs as people type and read them. */
#ifndef VDISKCTL_CLI_UNITS_H
#define VDISKCTL_CLI_UNITS_H

#include "util.h"

/* Each returns false unless all of @text is such a value and it fits. */
bool parse_number(const char *text, u64 *number);	/* decimal, or hex after 0x */
bool parse_size(const char *text, u64 *bytes);		/* 512, 10G, 10GiB, 1.5t, 10GB */
bool parse_milliseconds(const char *text, u64 *ms);	/* 500ms, 1.5s, 10min, 2h; 3 is 3s */

/* Returned by value, so that size_text(n).s can be an argument of printf(). */
struct text {
	char s[40];
};

struct text size_text(u64 bytes);		/* 1.5 GiB */
struct text duration_text(u64 seconds);		/* 3 min 20 s */
struct text date_text(u64 seconds_since_1970);	/* in local time */
struct text uuid_text(const u8 *uuid);

#endif
