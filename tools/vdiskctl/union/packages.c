// SPDX-License-Identifier: GPL-2.0
/*
 * A package comes from the first source that has it installed, since that source's
 * files win. If none has, it comes from the first that has its configuration files.
 */
#include "packages.h"

#define DPKG_INFO	DPKG_DIRECTORY "/info"
#define DPKG_UPDATES	DPKG_DIRECTORY "/updates"
#define APT_STATES	"/var/lib/apt/extended_states"
#define MAX_INSTANCES	64

enum presence {
	NOT_INSTALLED,
	CONFIGURATION_ONLY,
	INSTALLED,
};

struct package {
	struct source *source;
	char *stanza;
	char *name;
	char *architecture;
	char *version;
	bool coinstallable;	/* with the same package for other architectures */
	enum presence presence;
	bool superseded;
};

struct packages {
	struct merger *merger;
	struct package *list;
	size_t count;
	struct json_object *by_name;		/* arrays of indexes, of those that were chosen */
	struct json_object **superseded;	/* for each source, a set of names */
};

/* dpkg notes changes there first, so its status file is out of date until they are gone. */
static void refuse_pending_updates(const struct source *source)
{
	struct words names = file_names(source, file_follow(source, DPKG_UPDATES));

	for (unsigned int i = 0; i < names.count; i++)
		if (!names.list[i][strspn(names.list[i], "0123456789")])
			die("%s: dpkg was interrupted in it; run 'dpkg --configure -a' there first",
			    source->name);
	words_free(&names);
}

static struct package parse(struct source *source, const char *stanza, unsigned int index)
{
	char *status = stanza_field(stanza, "Status"), *state = strrchr(status, ' ');
	char *multi_arch = stanza_field(stanza, "Multi-Arch");
	struct package package = {
		.source = source,
		.stanza = xstrdup(stanza),
		.name = stanza_field(stanza, "Package"),
		.architecture = stanza_field(stanza, "Architecture"),
		.version = stanza_field(stanza, "Version"),
		.coinstallable = streq(multi_arch, "same"),
		.presence = INSTALLED,
	};

	if (!*package.name || !state)
		die("%s: entry %u of %s lacks a name or a status; repair it first", source->name,
		    index + 1, DPKG_STATUS);
	if (streq(state, " not-installed"))
		package.presence = NOT_INSTALLED;
	else if (streq(state, " config-files"))
		package.presence = CONFIGURATION_ONLY;
	free(multi_arch);
	free(status);
	return package;
}

static struct json_object *superseded_in(const struct packages *packages,
					 const struct source *source)
{
	return packages->superseded[source - packages->merger->sources];
}

bool package_is_superseded(const struct packages *packages, const struct source *source,
			   const char *name)
{
	return set_has(superseded_in(packages, source), name);
}

/* As dpkg writes it in the names of files and in triggers. */
static char *full_name(const struct package *package)
{
	return package->coinstallable ? xasprintf("%s:%s", package->name, package->architecture) :
					xstrdup(package->name);
}

static void supersede(struct packages *packages, struct package *loser,
		      const struct package *winner)
{
	char *name = full_name(loser);
	struct json_object *entry;

	loser->superseded = true;
	set_add(superseded_in(packages, loser->source), name);
	if (loser->presence == INSTALLED && !streq(loser->version, winner->version)) {
		entry = merger_report(packages->merger, "versions");
		json_set_string(entry, "package", name);
		json_set_string(entry, "winner", winner->source->name);
		json_set_string(entry, "version", winner->version);
		json_set_string(entry, "hidden", loser->source->name);
		json_set_string(entry, "hidden_version", loser->version);
	}
	free(name);
}

/* Whether dpkg can know only one of two packages with the same name. */
static bool are_rivals(const struct package *a, const struct package *b)
{
	return a->source != b->source && !a->superseded &&
	       (!a->coinstallable || !b->coinstallable || streq(a->architecture, b->architecture));
}

static struct package *instance(struct packages *packages, struct json_object *indexes, size_t i)
{
	return &packages->list[json_object_get_int64(json_object_array_get_idx(indexes, i))];
}

static void choose(struct packages *packages, size_t index)
{
	struct package *new = &packages->list[index], *old;
	struct json_object *indexes = json_get(packages->by_name, new->name, json_type_array) ?:
				      json_set_array(packages->by_name, new->name);
	size_t i, count = json_object_array_length(indexes);

	if (count == MAX_INSTANCES)
		die("%s: %s lists the package %s too often; repair it first", new->source->name,
		    DPKG_STATUS, new->name);
	for (i = 0; i < count; i++) {
		old = instance(packages, indexes, i);
		if (are_rivals(old, new) && old->presence >= new->presence) {
			supersede(packages, new, old);
			return;
		}
	}
	for (i = 0; i < count; i++) {
		old = instance(packages, indexes, i);
		if (are_rivals(old, new))
			supersede(packages, old, new);
	}
	if (json_object_array_add(indexes, json_object_new_int64(index)))
		die("out of memory");
}

static void add_source(struct packages *packages, struct source *source)
{
	struct words stanzas = merger_stanzas(source, DPKG_STATUS);

	refuse_pending_updates(source);
	for (unsigned int i = 0; i < stanzas.count; i++) {
		packages->list = xgrowarray(packages->list, packages->count, sizeof(struct package));
		packages->list[packages->count] = parse(source, stanzas.list[i], i);
		choose(packages, packages->count++);
	}
	words_free(&stanzas);
}

/* Otherwise, a script of one version could run for another. The files are PACKAGE.KIND. */
static void omit_superseded_info(const struct packages *packages, struct source *source)
{
	ext2_ino_t directory = file_follow(source, DPKG_INFO);
	struct words names = file_names(source, directory);

	for (unsigned int i = 0; i < names.count; i++) {
		char *package = xstrdup(names.list[i]), *dot = strrchr(package, '.');

		if (dot)
			*dot = '\0';
		if (dot && package_is_superseded(packages, source, package))
			edit_name(source, directory, names.list[i], (struct name_edit) { .omit = true });
		free(package);
	}
	words_free(&names);
}

static void write_status(struct packages *packages)
{
	struct words stanzas = {};

	for (size_t i = 0; i < packages->count; i++)
		if (!packages->list[i].superseded)
			words_add(&stanzas, xstrdup(packages->list[i].stanza));
	merger_write(packages->merger, DPKG_STATUS, &stanzas);
}

/* Adds to @manual what @source has installed, but not among its @states as automatic. */
static void find_manual(const struct packages *packages, const struct source *source,
			const struct words *states, struct json_object *manual)
{
	struct json_object *automatic = json_object_new_object();
	const struct package *package;

	for (unsigned int i = 0; i < states->count; i++) {
		char *name = stanza_field(states->list[i], "Package");
		char *flag = stanza_field(states->list[i], "Auto-Installed");

		if (streq(flag, "1"))
			set_add(automatic, name);
		free(flag);
		free(name);
	}
	for (package = packages->list; package < packages->list + packages->count; package++)
		if (package->source == source && package->presence == INSTALLED &&
		    !set_has(automatic, package->name))
			set_add(manual, package->name);
	json_object_put(automatic);
}

/* "apt autoremove" must spare a package that was asked for in any source. */
static void write_apt_states(struct packages *packages)
{
	struct json_object *manual = json_object_new_object(), *seen = json_object_new_object();
	struct merger *merger = packages->merger;
	struct words *states = xzalloc(merger->count * sizeof(*states)), merged = {};

	for (unsigned int i = 0; i < merger->count; i++) {
		states[i] = merger_stanzas(&merger->sources[i], APT_STATES);
		find_manual(packages, &merger->sources[i], &states[i], manual);
	}
	for (unsigned int i = 0; i < merger->count; i++) {
		for (unsigned int j = 0; j < states[i].count; j++) {
			char *name = stanza_field(states[i].list[j], "Package");
			char *architecture = stanza_field(states[i].list[j], "Architecture");
			char *key = xasprintf("%s:%s", name, architecture);

			if (!set_has(manual, name) && set_add(seen, key))
				words_add(&merged, xstrdup(states[i].list[j]));
			free(key);
			free(architecture);
			free(name);
		}
		words_free(&states[i]);
	}
	merger_write(merger, APT_STATES, &merged);
	json_object_put(seen);
	json_object_put(manual);
	free(states);
}

struct packages *packages_merge(struct merger *merger)
{
	struct packages *packages = xzalloc(sizeof(*packages));

	packages->merger = merger;
	packages->by_name = json_object_new_object();
	packages->superseded = xzalloc(merger->count * sizeof(*packages->superseded));
	for (unsigned int i = 0; i < merger->count; i++)
		packages->superseded[i] = json_object_new_object();
	for_each_source(source, merger)
		add_source(packages, source);
	for_each_source(source, merger)
		omit_superseded_info(packages, source);
	write_status(packages);
	write_apt_states(packages);
	return packages;
}

void packages_free(struct packages *packages)
{
	for (size_t i = 0; i < packages->count; i++) {
		free(packages->list[i].stanza);
		free(packages->list[i].name);
		free(packages->list[i].architecture);
		free(packages->list[i].version);
	}
	for (unsigned int i = 0; i < packages->merger->count; i++)
		json_object_put(packages->superseded[i]);
	json_object_put(packages->by_name);
	free(packages->superseded);
	free(packages->list);
	free(packages);
}
