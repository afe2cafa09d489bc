// SPDX-License-Identifier: GPL-2.0
#include <openssl/crypto.h>

#include "cli.h"

char *hex_encode(const void *data, size_t size)
{
	char *text = xzalloc(2 * size + 1);

	for (size_t i = 0; i < size; i++)
		sprintf(text + 2 * i, "%02x", ((const u8 *)data)[i]);
	return text;
}

size_t hex_decode(const char *text, void *data, size_t room)
{
	size_t size;

	return text && OPENSSL_hexstr2buf_ex(data, room, &size, text, '\0') ? size : 0;
}

void json_set_hex(struct json_object *object, const char *key, const void *data, size_t size)
{
	char *text = hex_encode(data, size);

	json_set_string(object, key, text);
	free(text);
}
