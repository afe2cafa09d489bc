/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Making one text file from the sources' versions of it. JSON objects serve as the
 * hash tables here and in the callers, since they keep their keys in order.
 */
#ifndef VDISKCTL_UNION_MERGER_H
#define VDISKCTL_UNION_MERGER_H

#include "edits.h"
#include "files.h"

struct merger {
	struct source *sources;
	unsigned int count;
	struct json_object *report;	/* see system.h */
};

#define for_each_source(each, merger) \
	for (struct source *each = (merger)->sources; \
	     each < (merger)->sources + (merger)->count; each++)

/* These return nothing if the source lacks the file. */
struct words merger_lines(struct source *source, const char *path);
/* Stanzas are separated by empty lines. Each ends with a newline. */
struct words merger_stanzas(struct source *source, const char *path);
/* The names that any source has in the directory @path. */
struct words merger_names(struct merger *merger, const char *path);
__noreturn void merger_refuse(const struct source *source, const char *path, unsigned int line);

/*
 * Makes @records, each followed by a newline, the content of the union's @path, and frees
 * them. The file keeps the owner and mode that it has in the first source that has it.
 */
void merger_write(struct merger *merger, const char *path, struct words *records);
/* Appends an object to a list of the report. */
struct json_object *merger_report(struct merger *merger, const char *list);

/* Unlike words_split(), this keeps empty fields. */
struct words split_fields(const char *text, char separator);
/* The first line of a field's value, or "". To be freed. */
char *stanza_field(const char *stanza, const char *name);

static inline bool set_has(struct json_object *set, const char *key)
{
	return json_object_object_get_ex(set, key, NULL);
}

/* Returns whether the key is new. */
static inline bool set_add(struct json_object *set, const char *key)
{
	if (set_has(set, key))
		return false;
	json_set_string(set, key, NULL);
	return true;
}

#endif
