// SPDX-License-Identifier: GPL-2.0
/* vdiskctl union: one disk with the files of several, and no copy of them. */
#include "commands.h"
#include "key/key.h"
#include "open/image-backing.h"
#include "open/new-store.h"
#include "union/system.h"
#include "union/volume.h"

enum clash_rule {
	CLASH_FIRST,
	CLASH_LAST,
	CLASH_ERROR,
};

/* --partition is NUMBER for all sources, or SOURCE=NUMBER, which goes first. */
static unsigned int partition_of(const struct args *args, const char *source)
{
	u64 number, general = 0, own = 0;
	const char *text;

	for (unsigned int i = 0; (text = arg_nth(args, "partition", i)); i++) {
		struct words sources = { args->operands, args->nr_operands };
		const char *equals = strrchr(text, '=');
		char *name = equals ? xasprintf("%.*s", (int)(equals - text), text) : NULL;

		if (!parse_number(equals ? equals + 1 : text, &number) || !number ||
		    number > INT_MAX || (name && words_find(&sources, name) < 0))
			die_usage("--partition: '%s' is neither NUMBER nor SOURCE=NUMBER", text);
		if (!name)
			general = number;
		else if (streq(name, source))
			own = number;
		free(name);
	}
	return own ?: general;
}

static void print_clash(void *context, const char *path, const struct source *winner,
			const struct source *hidden)
{
	print_line("%s: %s hides %s", path, winner->name, hidden->name);
}

static void list_clash(void *list, const char *path, const struct source *winner,
		       const struct source *hidden)
{
	struct json_object *clash = json_append_object(list);

	json_set_string(clash, "path", path);
	json_set_string(clash, "winner", winner->name);
	json_set_string(clash, "hidden", hidden->name);
}

static void refuse_clash(void *context, const char *path, const struct source *winner,
			 const struct source *hidden)
{
	die("%s: is in both %s and %s; --dry-run lists all clashes", path, winner->name,
	    hidden->name);
}

/* NULL past the end of the @list, and without --boot. */
static struct json_object *finding(struct json_object *result, const char *list, size_t index)
{
	struct json_object *array = json_get(result, list, json_type_array);

	return array ? json_object_array_get_idx(array, index) : NULL;
}

static void print_findings(struct json_object *result)
{
	struct json_object *item;

	for (size_t i = 0; (item = finding(result, "merged", i)); i++)
		print_field(i ? "" : "merged", "%s", json_object_get_string(item));
	for (size_t i = 0; (item = finding(result, "renumbered", i)); i++)
		print_field(i ? "" : "renumbered", "%s %s of %s, from %llu to %llu",
			    json_get_text(item, "kind"), json_get_text(item, "name"),
			    json_get_text(item, "source"), json_get_u64(item, "from"),
			    json_get_u64(item, "to"));
	for (size_t i = 0; (item = finding(result, "versions", i)); i++)
		print_field(i ? "" : "versions", "%s: %s of %s hides %s of %s",
			    json_get_text(item, "package"), json_get_text(item, "version"),
			    json_get_text(item, "winner"), json_get_text(item, "hidden_version"),
			    json_get_text(item, "hidden"));
}

/* Frees the @result. */
static void print_result(const struct args *args, struct json_object *result)
{
	if (arg_given(args, "json")) {
		json_print(result);
		return;
	}
	print_findings(result);
	json_object_put(result);
}

static int dry_run(const struct args *args, const struct source *sources, enum clash_rule rule,
		   struct json_object *result)
{
	struct tree tree = {
		.clash = arg_given(args, "json") ? list_clash : print_clash,
		.context = json_set_array(result, "clashes"),
	};

	tree_merge(&tree, sources, args->nr_operands, rule == CLASH_LAST);
	tree_free(&tree);
	return rule == CLASH_ERROR && tree.nr_clashes ? EXIT_FAILURE : 0;
}

static void report(const struct args *args, const struct tree *tree, const struct volume *volume,
		   u64 used, struct json_object *result)
{
	u64 size = volume->disk ? volume->disk->size : volume->size;
	u32 files = tree->count - tree->nr_directories;

	if (!arg_given(args, "json")) {
		print_line("%s: a union of %u source%s", volume->name, args->nr_operands,
			   args->nr_operands == 1 ? "" : "s");
		print_field("size", "%s", size_text(size).s);
		print_field("files", "%u, in %u directories", files, tree->nr_directories);
		print_field("clashes", "%llu", tree->nr_clashes);
		print_field("in place", "%s", size_text(volume->pointed_bytes).s);
		print_field("copied", "%s", size_text(volume->copied_bytes).s);
		print_field("used", "%s", size_text(used).s);
		return;
	}
	json_set_u64(result, "size", size);
	json_set_u64(result, "files", files);
	json_set_u64(result, "directories", tree->nr_directories);
	json_set_u64(result, "clashes", tree->nr_clashes);
	json_set_u64(result, "in_place", volume->pointed_bytes);
	json_set_u64(result, "copied", volume->copied_bytes);
	json_set_u64(result, "used", used);
}

static void unite(const struct args *args, struct source *sources, const struct words *outputs,
		  enum clash_rule rule, struct boot_disk *disk, struct json_object *result)
{
	struct tree tree = { .clash = rule == CLASH_ERROR ? refuse_clash : NULL };
	struct volume volume = { .name = outputs->list[0], .disk = disk };

	/* Also those that are copied, and so are no part of the backing. */
	for (unsigned int i = 0; i < args->nr_operands; i++)
		protect_backing(sources[i].record);
	for (unsigned int i = 0; i < outputs->count; i++)
		declare_output(outputs->list[i]);
	tree_merge(&tree, sources, args->nr_operands, rule == CLASH_LAST);
	volume_start(&volume, sources, args->nr_operands, &tree, arg_size(args, "size", 0));
	if (disk)
		boot_disk_finish(disk, volume.size);
	volume_fill(&volume, &tree);
	volume_finish(&volume);
	report(args, &tree, &volume, volume_make_store(args, outputs, sources, &volume), result);
	volume_free(&volume);
	tree_free(&tree);
}

static int run_union(const struct args *args)
{
	enum clash_rule rule = arg_choice(args, "on-clash", CLASH_FIRST);
	struct source *sources = xzalloc(args->nr_operands * sizeof(*sources));
	struct json_object *result = json_object_new_object();
	bool boot = arg_given(args, "boot");
	struct words outputs = {};
	struct boot_disk disk;
	const char *output;
	int status = 0;

	while ((output = arg_nth(args, "output", outputs.count)))
		words_add(&outputs, xstrdup(output));
	if (!outputs.count && !arg_given(args, "dry-run"))
		die_usage("--output: is needed, to name the new store's device");
	if (boot && rule == CLASH_LAST)
		die_usage("--on-clash last: with --boot, the first source has to win, since it is the one that boots");
	if (!boot && arg_given(args, "force-release"))
		die_usage("--force-release: needs --boot");
	for (unsigned int i = 0; i < args->nr_operands; i++)
		source_open(&sources[i], args, args->operands[i],
			    partition_of(args, args->operands[i]));
	if (boot) {
		boot_disk_start(&disk, &sources[0], choose_sector_size(args));
		system_merge(sources, args->nr_operands, arg_given(args, "force-release"), result);
	}

	if (arg_given(args, "dry-run"))
		status = dry_run(args, sources, rule, result);
	else
		unite(args, sources, &outputs, rule, boot ? &disk : NULL, result);
	print_result(args, result);

	if (boot)
		boot_disk_free(&disk);
	for (unsigned int i = 0; i < args->nr_operands; i++)
		source_close(&sources[i]);
	free(sources);
	words_free(&outputs);
	return status;
}

static const struct command_option union_options[] = {
	{ "output", "DEVICE", "A device of the new store; repeat it for several" },
	{ "boot", NULL, "Boot like the first source; merge accounts and packages" },
	{ "force-release", NULL, "With --boot, accept different distributions or releases" },
	{ "on-clash", "first|last|error", "Whose file is kept at a shared path; first by default" },
	{ "partition", "[SOURCE=]N", "The partition to use, in one source or in all" },
	{ "dry-run", NULL, "List the paths that clash, and write nothing" },
	{}
};

const struct command union_command = {
	.name = "union",
	.operands = "SOURCE...",
	.summary = "Make one disk with the files of several, without copying them",
	.example = "vdiskctl union --output all.vd debian.qcow2 tools.img data.vmdk\n"
		   "vdiskctl union --boot --output server.vd web.qcow2 database.qcow2",
	.options = { union_options, image_backing_options, create_options,
		     key_create_options, json_options },
	.run = run_union,
};
