// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>

#include "recovery.h"

#define GROUP		5
#define SYMBOLS		(8 * GROUP)
#define PRINTED_SIZE	(SYMBOLS + SYMBOLS / GROUP - 1)

/* Crockford's base 32, which reads O as 0, and I and L as 1. */
static const char alphabet[] = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
static const char byte_order_mark[] = "\xef\xbb\xbf";

static struct secret *blank_key(void)
{
	struct secret *key = secret_new(PRINTED_SIZE);

	memset(key->data, '-', key->size);
	return key;
}

static void set_symbol(struct secret *key, unsigned int index, char symbol)
{
	key->data[index + index / GROUP] = symbol;
}

struct secret *recovery_generate(void)
{
	struct secret *random = secret_random(SYMBOLS);
	struct secret *key = blank_key();

	for (unsigned int i = 0; i < SYMBOLS; i++)
		set_symbol(key, i, alphabet[random->data[i] % 32]);
	secret_free(random);
	return key;
}

static char read_symbol(u8 typed)
{
	int symbol = toupper(typed);

	if (symbol == 'O')
		return '0';
	if (symbol == 'I' || symbol == 'L')
		return '1';
	return strchr(alphabet, symbol) ? symbol : 0;
}

struct secret *recovery_parse(const struct secret *typed)
{
	size_t mark = strlen(byte_order_mark), at = 0;
	struct secret *key = blank_key();
	unsigned int count = 0;

	if (typed->size >= mark && !memcmp(typed->data, byte_order_mark, mark))
		at = mark;
	for (; at < typed->size; at++) {
		u8 c = typed->data[at];

		if (c == '-' || isspace(c))
			continue;
		if (count == SYMBOLS || !read_symbol(c))
			break;
		set_symbol(key, count++, read_symbol(c));
	}
	if (at == typed->size && count == SYMBOLS)
		return key;
	secret_free(key);
	return NULL;
}

void recovery_print(const struct secret *key, const char *store)
{
	warning("%s: this recovery key is shown only once; keep it away from the devices", store);
	/* Not through stdio, whose buffer is never wiped. */
	if (write(STDOUT_FILENO, key->data, key->size) != (ssize_t)key->size ||
	    write(STDOUT_FILENO, "\n", 1) != 1)
		die("standard output: %m; nothing was changed");
}
