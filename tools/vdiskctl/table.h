/* SPDX-License-Identifier: GPL-2.0 */
/* The table line of a disk. */
#ifndef VDISKCTL_TABLE_H
#define VDISKCTL_TABLE_H

#include "util.h"

struct words {
	char **list;
	unsigned int count;
};

/* Takes over @word. */
void words_add(struct words *words, char *word);
/* Splits at white space, and honours backslashes, as device-mapper does. */
struct words words_split(const char *text);
void words_free(struct words *words);

struct table {
	u64 size;		/* bytes */
	bool read_only;
	struct words devices;
	struct words args;	/* the optional arguments, word by word, not quoted */
};

/* Adds one word to the optional arguments. */
void table_add(struct table *table, const char *format, ...) PRINTF(2, 3);
/* A copy of @word that stays one word in a table or a message. */
char *table_quote(const char *word);

/* Both deal with what follows the target's name. */
char *table_format(const struct table *table);
struct table *table_parse(const char *text);
void table_free(struct table *table);

#endif
