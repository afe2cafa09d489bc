// SPDX-License-Identifier: GPL-2.0
#include "merger.h"

#define MAX_LINES	(1U << 20)
#define MAX_LINE_LENGTH	(1U << 20)
#define MAX_NAMES	4096

struct words split_fields(const char *text, char separator)
{
	struct words fields = {};
	const char *end;

	do {
		end = strchrnul(text, separator);
		words_add(&fields, xasprintf("%.*s", (int)(end - text), text));
		text = end + 1;
	} while (*end);
	return fields;
}

char *stanza_field(const char *stanza, const char *name)
{
	size_t length = strlen(name);

	for (const char *line = stanza; *line; line = strchr(line, '\n') + 1) {
		if (strncasecmp(line, name, length) || line[length] != ':')
			continue;
		line += length + 1;
		line += strspn(line, " \t");
		return xasprintf("%.*s", (int)strcspn(line, "\n"), line);
	}
	return xstrdup("");
}

void merger_refuse(const struct source *source, const char *path, unsigned int line)
{
	die("%s: line %u of %s is not valid; repair it first", source->name, line, path);
}

/* A link on the way would put the file at another path, or hide those of the later sources. */
static char *read_text(struct source *source, const char *path)
{
	struct place place = file_find(source, path);

	if (place.through_link)
		die("%s: %s is behind a symbolic link, so it cannot be merged; put a directory in the link's place",
		    source->name, path);
	return place.ino ? file_text(source, place.ino, path) : NULL;
}

struct words merger_lines(struct source *source, const char *path)
{
	char *text = read_text(source, path), *end;
	struct words lines = {};

	for (char *line = text; line && *line; line = end + !!*end) {
		end = strchrnul(line, '\n');
		if (lines.count == MAX_LINES || end - line > MAX_LINE_LENGTH)
			die("%s: %s has too many lines to merge, or too long a line; repair it first",
			    source->name, path);
		words_add(&lines, xasprintf("%.*s", (int)(end - line), line));
	}
	free(text);
	return lines;
}

/* Each line gets a newline. */
static char *join_lines(const struct words *lines)
{
	char *joined = words_join(lines, "\n");
	char *text = xasprintf("%s%s", joined, lines->count ? "\n" : "");

	free(joined);
	return text;
}

struct words merger_stanzas(struct source *source, const char *path)
{
	struct words lines = merger_lines(source, path), stanzas = {};
	unsigned int start, end;

	for (start = 0; start < lines.count; start = end + 1) {
		for (end = start; end < lines.count && *lines.list[end]; end++)
			;
		if (end > start)
			words_add(&stanzas,
				  join_lines(&(struct words) { lines.list + start, end - start }));
	}
	words_free(&lines);
	return stanzas;
}

struct words merger_names(struct merger *merger, const char *path)
{
	struct json_object *seen = json_object_new_object();
	struct words all = {};

	for_each_source(source, merger) {
		struct words names = file_names(source, file_follow(source, path));

		if (names.count > MAX_NAMES)
			die("%s: %s has more than %u files; repair it first", source->name, path,
			    MAX_NAMES);
		for (unsigned int i = 0; i < names.count; i++)
			if (set_add(seen, names.list[i]))
				words_add(&all, xstrdup(names.list[i]));
		words_free(&names);
	}
	json_object_put(seen);
	return all;
}

struct json_object *merger_report(struct merger *merger, const char *list)
{
	return json_append_object(json_get(merger->report, list, json_type_array));
}

static void replace(struct merger *merger, struct source *source, struct place place,
		    const char *path, const char *text)
{
	char *old = read_text(source, path);

	if (!streq(old, text)) {
		/* A merged file can be much larger than the sum of its versions. */
		source->text_bytes += strlen(text);
		edit_name(source, place.directory, place.name, (struct name_edit) { .text = text });
		json_append_string(json_get(merger->report, "merged", json_type_array), path);
	}
	free(old);
}

void merger_write(struct merger *merger, const char *path, struct words *records)
{
	char *text = join_lines(records);
	bool placed = false;

	for_each_source(source, merger) {
		struct place place = file_find(source, path);

		if (!place.ino)
			continue;
		if (placed)
			edit_name(source, place.directory, place.name,
				  (struct name_edit) { .omit = true });
		else
			replace(merger, source, place, path, text);
		placed = true;
	}
	free(text);
	words_free(records);
}
