/* SPDX-License-Identifier: GPL-2.0 */
/* Lists of strings, and the "key=value" words of the target's replies. */
#ifndef VDISKCTL_CLI_WORDS_H
#define VDISKCTL_CLI_WORDS_H

#include "util.h"

struct words {
	char **list;
	unsigned int count;
};

/* Takes over @word. */
void words_add(struct words *words, char *word);
void words_remove(struct words *words, unsigned int index);
/* The index of @word, or -1. */
int words_find(const struct words *words, const char *word);
void words_sort(struct words *words);
/* Leaves out empty words. */
struct words words_split(const char *text, const char *separators);
char *words_join(const struct words *words, const char *separator);
void words_free(struct words *words);

/* The value of "key=value", or "" or 0 if there is none. */
const char *word_value(const struct words *words, const char *key);
u64 word_number(const struct words *words, const char *key);

static inline bool word_is(const struct words *words, const char *key, const char *value)
{
	return streq(word_value(words, key), value);
}

#endif
