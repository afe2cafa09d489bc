// SPDX-License-Identifier: GPL-2.0
#include "cli.h"

void words_add(struct words *words, char *word)
{
	words->list = xreallocarray(words->list, words->count + 1, sizeof(*words->list));
	words->list[words->count++] = word;
}

void words_remove(struct words *words, unsigned int index)
{
	free(words->list[index]);
	words->count--;
	memmove(words->list + index, words->list + index + 1,
		(words->count - index) * sizeof(*words->list));
}

int words_find(const struct words *words, const char *word)
{
	for (unsigned int i = 0; i < words->count; i++)
		if (streq(words->list[i], word))
			return i;
	return -1;
}

static int compare_words(const void *a, const void *b)
{
	return strverscmp(*(char *const *)a, *(char *const *)b);
}

void words_sort(struct words *words)
{
	if (words->count)
		qsort(words->list, words->count, sizeof(*words->list), compare_words);
}

struct words words_split(const char *text, const char *separators)
{
	struct words words = {};

	for (text += strspn(text, separators); *text; text += strspn(text, separators)) {
		int length = strcspn(text, separators);

		words_add(&words, xasprintf("%.*s", length, text));
		text += length;
	}
	return words;
}

char *words_join(const struct words *words, const char *separator)
{
	size_t size = 1;
	char *text, *end;

	for (unsigned int i = 0; i < words->count; i++)
		size += strlen(words->list[i]) + strlen(separator);
	text = xzalloc(size);
	end = text;
	for (unsigned int i = 0; i < words->count; i++)
		end = stpcpy(stpcpy(end, i ? separator : ""), words->list[i]);
	return text;
}

void words_free(struct words *words)
{
	while (words->count)
		free(words->list[--words->count]);
	free(words->list);
	words->list = NULL;
}

const char *word_value(const struct words *words, const char *key)
{
	for (unsigned int i = 0; i < words->count; i++) {
		const char *rest = after_prefix(words->list[i], key);

		if (rest && *rest == '=')
			return rest + 1;
	}
	return "";
}

u64 word_number(const struct words *words, const char *key)
{
	return strtoull(word_value(words, key), NULL, 10);
}
