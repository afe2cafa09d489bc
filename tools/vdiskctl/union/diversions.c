// SPDX-License-Identifier: GPL-2.0
/*
 * A diversion is three lines: a path, the path that other packages' files get in its
 * place, and the package that diverts it. In a source that lacks the diversion, the
 * file is still at the first path, where it would clash with its replacement.
 */
#include "diversions.h"

#define DIVERSIONS	DPKG_DIRECTORY "/diversions"
#define MAX_DIVERSIONS	4096

struct diversion {
	const char *from;
	const char *to;
	const char *package;
};

/* Those of one source. */
struct diversions {
	struct words lines;
	struct json_object *paths;	/* the set of those that it diverts */
};

static struct diversion diversion_at(const struct words *lines, unsigned int line)
{
	return (struct diversion) { lines->list[line], lines->list[line + 1], lines->list[line + 2] };
}

static bool is_file_path(const char *path)
{
	const char *name = strrchr(path, '/');

	return *path == '/' && strlen(path) < PATH_MAX && strlen(name + 1) <= EXT2_NAME_LEN &&
	       !streq(name, "/") && !streq(name, "/.") && !streq(name, "/..");
}

static struct diversions read_diversions(struct source *source)
{
	struct diversions own = { merger_lines(source, DIVERSIONS), json_object_new_object() };

	if (own.lines.count > 3 * MAX_DIVERSIONS)
		die("%s: has more than %u diversions; remove some with dpkg-divert", source->name,
		    MAX_DIVERSIONS);
	for (unsigned int i = 0; i < own.lines.count; i += 3) {
		if (i + 3 > own.lines.count || !is_file_path(own.lines.list[i]) ||
		    !is_file_path(own.lines.list[i + 1]))
			merger_refuse(source, DIVERSIONS, i + 1);
		set_add(own.paths, own.lines.list[i]);
	}
	return own;
}

/* Does to @source what "dpkg-divert --rename" did to @diverter. */
static void move_aside(struct source *source, const struct source *diverter,
		       struct diversion diversion)
{
	struct place from = file_find(source, diversion.from), to = file_find(source, diversion.to);

	if (!from.ino || LINUX_S_ISDIR(from.mode))
		return;
	if (from.directory == to.directory && !to.ino)
		edit_name(source, from.directory, from.name, (struct name_edit) { .name = to.name });
	else if (!to.ino && file_find(diverter, diversion.to).ino)
		edit_name(source, from.directory, from.name, (struct name_edit) { .omit = true });
	else
		warning("%s: its %s cannot be moved to %s, where %s diverts it; reinstall the packages that have this file",
			source->name, diversion.from, diversion.to, diverter->name);
}

/* dpkg refuses a database in which two diversions have a path in common. */
static bool claim(struct json_object *claimed, const struct source *source,
		  struct diversion diversion)
{
	char *text = xasprintf("%s\n%s\n%s", diversion.from, diversion.to, diversion.package);
	bool is_new = !set_has(claimed, diversion.from) && !set_has(claimed, diversion.to);

	if (is_new) {
		json_set_string(claimed, diversion.from, text);
		json_set_string(claimed, diversion.to, text);
	} else if (!streq(json_get_text(claimed, diversion.from), text)) {
		warning("%s: its diversion of %s conflicts with an earlier one, and is left out; see 'dpkg-divert --list'",
			source->name, diversion.from);
	}
	free(text);
	return is_new;
}

void diversions_merge(struct merger *merger, const struct packages *packages)
{
	struct diversions *all = xzalloc(merger->count * sizeof(*all));
	struct json_object *claimed = json_object_new_object();
	struct source *sources = merger->sources;
	struct words merged = {};

	for (unsigned int i = 0; i < merger->count; i++)
		all[i] = read_diversions(&sources[i]);
	for (unsigned int i = 0; i < merger->count; i++) {
		for (unsigned int line = 0; line < all[i].lines.count; line += 3) {
			struct diversion diversion = diversion_at(&all[i].lines, line);

			if (package_is_superseded(packages, &sources[i], diversion.package) ||
			    !claim(claimed, &sources[i], diversion))
				continue;
			words_add(&merged, xstrdup(json_get_text(claimed, diversion.from)));
			for (unsigned int other = 0; other < merger->count; other++)
				if (!set_has(all[other].paths, diversion.from))
					move_aside(&sources[other], &sources[i], diversion);
		}
	}
	merger_write(merger, DIVERSIONS, &merged);

	for (unsigned int i = 0; i < merger->count; i++) {
		words_free(&all[i].lines);
		json_object_put(all[i].paths);
	}
	json_object_put(claimed);
	free(all);
}
