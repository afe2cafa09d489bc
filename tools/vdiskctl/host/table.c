// SPDX-License-Identifier: GPL-2.0
#include "host.h"

/* The kernel takes this byte for a space, though it is part of many UTF-8 characters. */
#define LATIN1_SPACE	0xa0

static bool takes_value(const char *keyword)
{
	static const char *const keywords[] = {
		"anchor", "backing", "disk", "fault", "key", "low_water", "no_space_timeout",
		"prefer", "snapshot",
	};

	for (size_t i = 0; i < ARRAY_SIZE(keywords); i++)
		if (streq(keyword, keywords[i]))
			return true;
	return false;
}

void table_add(struct table *table, const char *format, ...)
{
	va_list ap;

	va_start(ap, format);
	words_add(&table->args, xvasprintf(format, ap));
	va_end(ap);
}

static int find_argument(const struct table *table, const char *keyword)
{
	for (unsigned int i = 0; i < table->args.count; i += 1 + takes_value(table->args.list[i]))
		if (streq(table->args.list[i], keyword))
			return i + takes_value(keyword) < table->args.count ? (int)i : -1;
	return -1;
}

const char *table_find(const struct table *table, const char *keyword)
{
	int index = find_argument(table, keyword);

	return index < 0 ? NULL : table->args.list[index + takes_value(keyword)];
}

void table_remove(struct table *table, const char *keyword)
{
	int index = find_argument(table, keyword);

	if (index < 0)
		return;
	words_remove(&table->args, index);
	if (takes_value(keyword))
		words_remove(&table->args, index);
}

void table_add_device(struct table *table, dev_t number)
{
	if (number && words_find(&table->devices, device_number_text(number).s) < 0)
		words_add(&table->devices, xstrdup(device_number_text(number).s));
}

void table_remove_device(struct table *table, dev_t number)
{
	int index = words_find(&table->devices, device_number_text(number).s);

	if (index >= 0)
		words_remove(&table->devices, index);
}

dev_t table_device(const struct table *table, const char *path)
{
	struct stat status;
	bool exists = !stat(path, &status);

	for (unsigned int i = 0; i < table->devices.count; i++) {
		dev_t number = device_number(table->devices.list[i]);
		char *name = device_name(number);
		/* A device that was unplugged has no node left to compare. */
		bool found = exists ? loop_leads_to(number, &status) : streq(name, path);

		free(name);
		if (found)
			return number;
	}
	return 0;
}

static bool splits_words(unsigned char c)
{
	return c <= ' ' || c == LATIN1_SPACE;
}

char *table_quote(const char *word)
{
	char *quoted = xzalloc(2 * strlen(word) + 1), *end = quoted;

	for (; *word; word++) {
		if (splits_words(*word) || *word == '\\')
			*end++ = '\\';
		*end++ = *word;
	}
	return quoted;
}

/* libdevmapper doubles the backslashes in a table, so the target has an escape of its own. */
static void put_words(const struct words *words, FILE *stream)
{
	fprintf(stream, "%u", words->count);
	for (unsigned int i = 0; i < words->count; i++) {
		fputc(' ', stream);
		for (const unsigned char *c = (const unsigned char *)words->list[i]; *c; c++)
			fprintf(stream, splits_words(*c) ? "\\x%02x" : "%c", *c);
	}
}

char *table_format(const struct table *table)
{
	size_t size;
	char *text;
	FILE *stream = open_memstream(&text, &size);

	if (!stream)
		die("out of memory");
	put_words(&table->devices, stream);
	if (table->args.count) {
		fputc(' ', stream);
		put_words(&table->args, stream);
	}
	fclose(stream);
	return text;
}

struct table *table_parse(const char *text)
{
	struct table *table = xzalloc(sizeof(*table));
	struct words words = words_split(text, " ");
	unsigned int nr_devices = words.count ? atoi(words.list[0]) : 0;

	for (unsigned int i = 1; i < words.count; i++)
		if (i != nr_devices + 1)
			words_add(i <= nr_devices ? &table->devices : &table->args,
				  xstrdup(words.list[i]));
	words_free(&words);
	return table;
}

void table_free(struct table *table)
{
	words_free(&table->devices);
	words_free(&table->args);
	free(table);
}
