// SPDX-License-Identifier: GPL-2.0
#include "cli.h"

#define REPLACEMENT_CHARACTER	"\xef\xbf\xbd"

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

static __printf(1, 0) void finish_line(const char *format, va_list ap)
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

void json_set_u64_if(struct json_object *object, const char *key, bool known, u64 value)
{
	if (known)
		json_set_u64(object, key, value);
	else
		json_set_string(object, key, NULL);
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

static struct json_object *json_append(struct json_object *array, struct json_object *value)
{
	if (!value || json_object_array_add(array, value))
		die("out of memory");
	return value;
}

struct json_object *json_append_object(struct json_object *array)
{
	return json_append(array, json_object_new_object());
}

void json_append_string(struct json_object *array, const char *value)
{
	json_append(array, json_object_new_string(value));
}

void json_set_words(struct json_object *object, const char *key, const struct words *words)
{
	struct json_object *array = json_set_array(object, key);

	for (unsigned int i = 0; i < words->count; i++)
		json_append_string(array, words->list[i]);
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

const char *json_get_text(struct json_object *object, const char *key)
{
	return json_get_string(object, key) ?: "";
}

u64 json_get_u64(struct json_object *object, const char *key)
{
	return json_object_get_uint64(json_get(object, key, json_type_int));
}

bool json_get_bool(struct json_object *object, const char *key)
{
	return json_object_get_boolean(json_get(object, key, json_type_boolean));
}

static void put_json(struct json_object *value, int flags)
{
	char *text;

	flags |= JSON_C_TO_STRING_SPACED | JSON_C_TO_STRING_NOSLASHESCAPE;
	text = valid_utf8(json_object_to_json_string_ext(value, flags));
	fputs(text, stdout);
	free(text);
	json_object_put(value);
}

void json_print(struct json_object *value)
{
	put_json(value, JSON_C_TO_STRING_PRETTY);
	putchar('\n');
}

void json_print_inline(struct json_object *value)
{
	put_json(value, 0);
}
