// SPDX-License-Identifier: GPL-2.0

#include "output.h"

#define REPLACEMENT_CHARACTER	"\xef\xbf\xbd"

/* The length of the UTF-8 character at @text, or 0 if there is none. */
static unsigned int decode_utf8(const char *text, u32 *code)
{
	static const u32 smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const unsigned char *byte = (const unsigned char *)text;
	unsigned int length = *byte >= 0xf0 ? 4 : *byte >= 0xe0 ? 3 : 2;

	*code = *byte;
	if (*byte < 0x80)
		return 1;
	if (*byte < 0xc0 || *byte > 0xf4)
		return 0;
	*code &= 0x7f >> length;
	for (unsigned int i = 1; i < length; i++) {
		if ((byte[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (byte[i] & 0x3f);
	}
	if (*code < smallest[length] || *code > 0x10ffff || (*code >= 0xd800 && *code < 0xe000))
		return 0;
	return length;
}

void put_escaped(const char *text, FILE *stream)
{
	while (*text) {
		u32 code;
		unsigned int length = decode_utf8(text, &code);

		if (!length || code < ' ' || (code >= 0x7f && code < 0xa0)) {
			fprintf(stream, "\\x%02x", (unsigned char)*text++);
		} else {
			fwrite(text, 1, length, stream);
			text += length;
		}
	}
}

char *valid_utf8(const char *text)
{
	char *valid = xzalloc(strlen(text) * strlen(REPLACEMENT_CHARACTER) + 1), *end = valid;

	while (*text) {
		u32 code;
		unsigned int length = decode_utf8(text, &code);

		end = length ? mempcpy(end, text, length) : stpcpy(end, REPLACEMENT_CHARACTER);
		text += length ?: 1;
	}
	return valid;
}

static PRINTF(1, 0) void finish_line(const char *format, va_list ap)
{
	char *text = xvasprintf(format, ap);

	put_escaped(text, stdout);
	putchar('\n');
	free(text);
}

void print_line(const char *format, ...)
{
	va_list ap;

	va_start(ap, format);
	finish_line(format, ap);
	va_end(ap);
}

void print_field(const char *label, const char *format, ...)
{
	va_list ap;

	printf("  %s%-*s ", label, max(12 - (int)strlen(label), 0), *label ? ":" : "");
	va_start(ap, format);
	finish_line(format, ap);
	va_end(ap);
}

static struct json_object *json_set(struct json_object *object, const char *key,
				    struct json_object *value)
{
	if (!value || json_object_object_add(object, key, value))
		die("out of memory");
	return value;
}

void json_set_string(struct json_object *object, const char *key, const char *value)
{
	if (value)
		json_set(object, key, json_object_new_string(value));
	else
		json_object_object_add(object, key, NULL);
}

void json_set_u64(struct json_object *object, const char *key, u64 value)
{
	json_set(object, key, json_object_new_uint64(value));
}

void json_set_bool(struct json_object *object, const char *key, bool value)
{
	json_set(object, key, json_object_new_boolean(value));
}

struct json_object *json_set_object(struct json_object *object, const char *key)
{
	return json_set(object, key, json_object_new_object());
}

struct json_object *json_set_array(struct json_object *object, const char *key)
{
	return json_set(object, key, json_object_new_array());
}

struct json_object *json_append_object(struct json_object *array)
{
	struct json_object *object = json_object_new_object();

	if (!object || json_object_array_add(array, object))
		die("out of memory");
	return object;
}

struct json_object *json_get(struct json_object *object, const char *key, enum json_type type)
{
	struct json_object *value;

	if (!json_object_object_get_ex(object, key, &value) || !json_object_is_type(value, type))
		return NULL;
	return value;
}

const char *json_get_string(struct json_object *object, const char *key)
{
	return json_object_get_string(json_get(object, key, json_type_string));
}

u64 json_get_u64(struct json_object *object, const char *key)
{
	return json_object_get_uint64(json_get(object, key, json_type_int));
}

bool json_get_bool(struct json_object *object, const char *key)
{
	return json_object_get_boolean(json_get(object, key, json_type_boolean));
}

void json_print(struct json_object *value)
{
	int flags = JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
		    JSON_C_TO_STRING_NOSLASHESCAPE;
	char *text = valid_utf8(json_object_to_json_string_ext(value, flags));

	puts(text);
	free(text);
	json_object_put(value);
}
