// SPDX-License-Identifier: GPL-2.0
/* Each record has a key. Of the records with one key, that of the earliest source is kept. */
#include "lists.h"

#define TRIGGERS	DPKG_DIRECTORY "/triggers"

struct reading {
	const struct packages *packages;
	const struct source *source;
};

struct list {
	const char *path;
	struct words (*read)(struct source *source, const char *path);
	/* Returns the key, to be freed, or NULL to leave the record out. It may change it. */
	char *(*key)(const struct reading *reading, char **record);
};

static char *whole_line(const struct reading *reading, char **line)
{
	return xstrdup(*line);
}

static char *path_in_line(const struct reading *reading, char **line)
{
	return xstrdup(strchr(*line, '/') ?: *line);
}

static char *name_of_stanza(const struct reading *reading, char **stanza)
{
	return stanza_field(*stanza, "Name");
}

/* "USER GROUP MODE PATH", where a user or group without a name is "#NUMBER". */
static char *stat_override(const struct reading *reading, char **line)
{
	struct words fields = split_fields(*line, ' ');
	u64 id;

	for (enum id_kind kind = ID_USER; kind <= ID_GROUP && kind < fields.count; kind++) {
		char **field = &fields.list[kind];

		if (**field != '#' || !parse_number(*field + 1, &id) || id > U32_MAX)
			continue;
		free(*field);
		*field = xasprintf("#%u", id_in_union(reading->source, kind, id));
	}
	free(*line);
	*line = words_join(&fields, " ");
	words_free(&fields);
	return path_in_line(reading, line);
}

/* "[PATH ]PACKAGE[/noawait]". It counts only in the source that the package is from. */
static char *trigger_interest(const struct reading *reading, char **line)
{
	char *key = xstrdup(*line), *space = strrchr(key, ' '), *package = space ? space + 1 : key;

	*strchrnul(package, '/') = '\0';
	if (!package_is_superseded(reading->packages, reading->source, package))
		return key;
	free(key);
	return NULL;
}

static const struct list lists[] = {
	{ DPKG_DIRECTORY "/arch", merger_lines, whole_line },
	{ DPKG_DIRECTORY "/statoverride", merger_lines, stat_override },
	{ TRIGGERS "/Unincorp", merger_lines, whole_line },
	{ "/var/cache/debconf/config.dat", merger_stanzas, name_of_stanza },
	{ "/var/cache/debconf/passwords.dat", merger_stanzas, name_of_stanza },
	{ "/var/cache/debconf/templates.dat", merger_stanzas, name_of_stanza },
	{ "/var/lib/ucf/hashfile", merger_lines, path_in_line },
	{ "/var/lib/ucf/registry", merger_lines, path_in_line },
	{ "/var/lib/shells.state", merger_lines, whole_line },
	{ "/etc/shells", merger_lines, whole_line },
};

static void merge_list(struct merger *merger, const struct packages *packages,
		       const struct list *list)
{
	struct json_object *seen = json_object_new_object();
	struct words merged = {};

	for_each_source(source, merger) {
		struct words records = list->read(source, list->path);
		struct reading reading = { packages, source };

		for (unsigned int i = 0; i < records.count; i++) {
			char *key = list->key(&reading, &records.list[i]);

			/* The first source keeps its repeated comments and empty lines. */
			if (key && (set_add(seen, key) || source == merger->sources))
				words_add(&merged, xstrdup(records.list[i]));
			free(key);
		}
		words_free(&records);
	}
	merger_write(merger, list->path, &merged);
	json_object_put(seen);
}

void lists_merge(struct merger *merger, const struct packages *packages)
{
	struct words triggers = merger_names(merger, TRIGGERS);

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		merge_list(merger, packages, &lists[i]);
	for (unsigned int i = 0; i < triggers.count; i++) {
		char *path = xasprintf(TRIGGERS "/%s", triggers.list[i]);
		struct list interests = { path, merger_lines, trigger_interest };

		if (!streq(triggers.list[i], "Lock") && !streq(triggers.list[i], "Unincorp"))
			merge_list(merger, packages, &interests);
		free(path);
	}
	words_free(&triggers);
}
