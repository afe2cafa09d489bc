/* SPDX-License-Identifier: GPL-2.0 */
/* Keys and passphrases, in memory that is locked, kept out of core dumps and wiped. */
#ifndef VDISKCTL_KEY_SECRET_H
#define VDISKCTL_KEY_SECRET_H

#include "cli/cli.h"

struct secret {
	size_t size;
	u8 data[];
};

/* Zeroed. */
struct secret *secret_new(size_t size);
struct secret *secret_copy(const void *data, size_t size);
struct secret *secret_random(size_t size);
/* Accepts NULL. */
void secret_free(struct secret *secret);

/* Every byte of a file, or of standard input for "-". Refuses an empty one. */
struct secret *secret_read(const char *path);

/* Whether there is a terminal, or a program in $VDISK_ASKPASS. */
bool can_ask(void);
/* Prompts with "@what for @object:", and reads a line without showing it. */
struct secret *secret_ask(const char *what, const char *object);

#endif
