// SPDX-License-Identifier: GPL-2.0
#include "packages.h"
#include "release.h"

#define MAX_VALUE	64

/* The value of a variable of os-release without its quotes, or "". */
static char *variable(const char *text, const char *name)
{
	for (; text; text = strchr(text, '\n')) {
		const char *value;

		text += *text == '\n';
		value = after_prefix(text, name);
		if (!value || *value++ != '=')
			continue;
		value += strspn(value, "\"'");
		return xasprintf("%.*s", (int)min_t(size_t, strcspn(value, "\"'\n"), MAX_VALUE),
				 value);
	}
	return xstrdup("");
}

/* Each of these describes a trait of a source, or returns NULL if the source has none. */

static char *release_of(struct source *source)
{
	ext2_ino_t ino = file_follow(source, "/etc/os-release") ?:
			 file_follow(source, "/usr/lib/os-release");
	char *text, *id, *version, *codename, *release;

	if (!ino)
		return file_follow(source, DPKG_STATUS) ? xstrdup("is of an unknown release") : NULL;
	text = file_text(source, ino, "os-release");
	id = variable(text, "ID");
	version = variable(text, "VERSION_ID");
	codename = variable(text, "VERSION_CODENAME");
	release = xasprintf("is %s%s%s", *id ? id : "linux", *version || *codename ? " " : "",
			    *version ? version : codename);
	free(codename);
	free(version);
	free(id);
	free(text);
	return release;
}

/* A system's architecture is that of its dpkg. */
static char *architecture_of(struct source *source)
{
	struct words stanzas = merger_stanzas(source, DPKG_STATUS);
	char *trait = NULL;

	for (unsigned int i = 0; i < stanzas.count && !trait; i++) {
		char *name = stanza_field(stanzas.list[i], "Package");
		char *architecture = stanza_field(stanzas.list[i], "Architecture");

		if (streq(name, "dpkg"))
			trait = xasprintf("is for %.*s", MAX_VALUE, architecture);
		free(architecture);
		free(name);
	}
	words_free(&stanzas);
	return trait;
}

/* A link would hide a directory with all of its libraries, and a directory a link. */
static char *layout_of(struct source *source)
{
	struct place place = file_find(source, "/lib");

	if (!place.ino)
		return NULL;
	return xstrdup(LINUX_S_ISLNK(place.mode) ? "has /lib as a symbolic link" :
						   "has /lib as a directory");
}

static void compare(struct merger *merger, char *(*trait_of)(struct source *source), bool force)
{
	const struct source *first = NULL;
	char *wanted = NULL;

	for_each_source(source, merger) {
		char *trait = trait_of(source);

		if (!wanted) {
			first = source;
			wanted = trait;
			continue;
		}
		if (trait && !streq(trait, wanted)) {
			if (!force)
				die("%s: %s, but %s %s; give --force-release to merge them anyway",
				    source->name, trait, first->name, wanted);
			warning("%s: %s, but %s %s; its programs may not run", source->name, trait,
				first->name, wanted);
		}
		free(trait);
	}
	free(wanted);
}

void release_check(struct merger *merger, bool force)
{
	compare(merger, release_of, force);
	compare(merger, architecture_of, force);
	compare(merger, layout_of, force);
}
