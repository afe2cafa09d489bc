/* SPDX-License-Identifier: GPL-2.0 */
/* Reports on stdout, as text and as JSON. */
#ifndef VDISKCTL_CLI_OUTPUT_H
#define VDISKCTL_CLI_OUTPUT_H

#include <json-c/json.h>

#include "words.h"

/* Prints a line, with put_escaped(). */
void print_line(const char *format, ...) __printf(1, 2);
/* The same, as "label:" and a value in a column. An empty label continues the last. */
void print_field(const char *label, const char *format, ...) __printf(2, 3);

/* A copy of @text in which what is not UTF-8 has become U+FFFD. */
char *valid_utf8(const char *text);

/* A NULL @value is null. */
void json_set_string(struct json_object *object, const char *key, const char *value);
void json_set_u64(struct json_object *object, const char *key, u64 value);
/* null unless it is @known. */
void json_set_u64_if(struct json_object *object, const char *key, bool known, u64 value);
void json_set_bool(struct json_object *object, const char *key, bool value);
void json_set_words(struct json_object *object, const char *key, const struct words *words);
void json_append_string(struct json_object *array, const char *value);
/* These return the new, empty member. */
struct json_object *json_set_object(struct json_object *object, const char *key);
struct json_object *json_set_array(struct json_object *object, const char *key);
struct json_object *json_append_object(struct json_object *array);

/* NULL or 0 if @object is NULL or has no such member of that type. */
const char *json_get_string(struct json_object *object, const char *key);
u64 json_get_u64(struct json_object *object, const char *key);
bool json_get_bool(struct json_object *object, const char *key);
struct json_object *json_get(struct json_object *object, const char *key, enum json_type type);
/* Like json_get_string(), but "" for NULL. */
const char *json_get_text(struct json_object *object, const char *key);

/* Prints @value and frees it. */
void json_print(struct json_object *value);
/* The same without any line break, for a list that is printed piece by piece. */
void json_print_inline(struct json_object *value);

#endif
