// SPDX-License-Identifier: GPL-2.0
/*
 * Each link group has a file, with these lines:
 *
 *   its mode, and its link
 *   for each secondary link, a name and a path; then an empty line
 *   for each choice, a path, a priority, and a line for each secondary link;
 *   then an empty line
 *
 * The mode stays that of the first source, as do the links in /etc/alternatives.
 */
#include "alternatives.h"

#define ALTERNATIVES	DPKG_DIRECTORY "/alternatives"
#define MAX_MEMBERS	1024

struct link_group {
	struct words head;
	struct words names;			/* of the secondary links */
	struct json_object *secondaries;	/* name: path */
	struct words paths;			/* of the choices */
	struct json_object *choices;		/* path: "priority", and "targets" by name */
};

/* Where dpkg would stop with an unexpected end of the file, so does this. */
static const char *line_at(const struct source *source, const char *path,
			   const struct words *lines, unsigned int index)
{
	if (index >= lines->count)
		merger_refuse(source, path, index + 1);
	return lines->list[index];
}

static void add_version(struct link_group *group, struct source *source, const char *path)
{
	struct words lines = merger_lines(source, path);
	struct json_object *choice, *targets;
	unsigned int at, nr_secondaries;

	if (!lines.count)
		return;
	for (at = 2; *line_at(source, path, &lines, at); at += 2) {
		if (set_has(group->secondaries, lines.list[at]))
			continue;
		words_add(&group->names, xstrdup(lines.list[at]));
		json_set_string(group->secondaries, lines.list[at],
				line_at(source, path, &lines, at + 1));
	}
	nr_secondaries = at / 2 - 1;
	while (group->head.count < 2)
		words_add(&group->head, xstrdup(lines.list[group->head.count]));

	for (at++; *line_at(source, path, &lines, at); at += 2 + nr_secondaries) {
		line_at(source, path, &lines, at + 1 + nr_secondaries);
		if (set_has(group->choices, lines.list[at]))
			continue;
		words_add(&group->paths, xstrdup(lines.list[at]));
		choice = json_set_object(group->choices, lines.list[at]);
		json_set_string(choice, "priority", lines.list[at + 1]);
		targets = json_set_object(choice, "targets");
		for (unsigned int i = 0; i < nr_secondaries; i++)
			json_set_string(targets, lines.list[2 + 2 * i], lines.list[at + 2 + i]);
	}
	if (max(group->names.count, group->paths.count) > MAX_MEMBERS)
		die("%s: %s has more than %u links or choices; repair it first", source->name, path,
		    MAX_MEMBERS);
	words_free(&lines);
}

static void add_choice(struct words *lines, const struct link_group *group, const char *path)
{
	struct json_object *choice = json_get(group->choices, path, json_type_object);
	struct json_object *targets = json_get(choice, "targets", json_type_object);

	words_add(lines, xstrdup(path));
	words_add(lines, xstrdup(json_get_text(choice, "priority")));
	for (unsigned int i = 0; i < group->names.count; i++)
		words_add(lines, xstrdup(json_get_text(targets, group->names.list[i])));
}

static void merge_group(struct merger *merger, const char *name)
{
	struct link_group group = {
		.secondaries = json_object_new_object(),
		.choices = json_object_new_object(),
	};
	char *path = xasprintf(ALTERNATIVES "/%s", name);
	struct words *lines = &group.head;

	for_each_source(source, merger)
		add_version(&group, source, path);
	if (lines->count) {
		for (unsigned int i = 0; i < group.names.count; i++) {
			const char *link = group.names.list[i];

			words_add(lines, xstrdup(link));
			words_add(lines, xstrdup(json_get_text(group.secondaries, link)));
		}
		words_add(lines, xstrdup(""));
		for (unsigned int i = 0; i < group.paths.count; i++)
			add_choice(lines, &group, group.paths.list[i]);
		words_add(lines, xstrdup(""));
		merger_write(merger, path, lines);
	}
	json_object_put(group.choices);
	json_object_put(group.secondaries);
	words_free(&group.paths);
	words_free(&group.names);
	free(path);
}

void alternatives_merge(struct merger *merger)
{
	struct words names = merger_names(merger, ALTERNATIVES);

	for (unsigned int i = 0; i < names.count; i++)
		merge_group(merger, names.list[i]);
	words_free(&names);
}
