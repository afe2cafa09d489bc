// SPDX-License-Identifier: GPL-2.0
/* "fault pointers", and the rules that aim a pointer at a target. */

#include <blkid/blkid.h>
#include <fcntl.h>
#include <unistd.h>

#include "cli/output.h"
#include "cli/units.h"
#include "commands/commands.h"
#include "host/file-device.h"

#include "filesystem.h"
#include "pointers.h"

/* The target's limit on the value of a field. */
#define MAX_FIELD_SIZE		256
/* Changes with no more than this many bytes between them share a rule. */
#define MAX_GAP			8

static const struct fs_type *const types[] = { &ext_type, &ntfs_type };

static const char *const state_names[] = {
	[FS_ABSENT] = "absent",
	[FS_RESIDENT] = "resident",
	[FS_PRESENT] = "present",
};

const struct command_option pointer_options[] = {
	{ "pointer", "POINTER", "The file system's pointer that is to read wrong" },
	{ "target", "TARGET", "What it is to point at: a name, a block number, or self" },
	{ "fix-checksum", NULL, "Make the metadata checksum over the pointer good again" },
	{ }
};

static void identify(struct fs_survey *survey, const struct file_device *file)
{
	blkid_probe probe = blkid_new_probe();
	const char *const *name;
	const char *found = NULL;
	struct words known = { };
	unsigned int i;

	if (!probe || blkid_probe_set_device(probe, file->fd, 0, 0))
		die("%s: cannot be probed; check that it is a readable image", file->vd.name);
	if (!blkid_do_safeprobe(probe))
		blkid_probe_lookup_value(probe, "TYPE", &found, NULL);

	for (i = 0; i < ARRAY_SIZE(types); i++) {
		for (name = types[i]->names; *name; name++) {
			words_add(&known, xstrdup(*name));
			if (found && streq(found, *name)) {
				survey->type = types[i];
				survey->name = *name;
			}
		}
	}
	if (!survey->type)
		die("%s: holds %s, not a known file system; use a bare image of %s", file->vd.name,
		    found ?: "no signature", words_join(&known, ", "));
	words_free(&known);
	blkid_free_probe(probe);
}

/* A block device is read through the page cache, as the file systems' libraries do. */
static struct fs_survey *survey_open(const char *path, struct file_device **file)
{
	struct fs_survey *survey = xzalloc(sizeof(*survey));
	const char *cause;

	*file = file_device_open(path, ACCESS_PEEK);
	if (fcntl((*file)->fd, F_SETFL, 0))
		die("%s: %m", path);
	identify(survey, *file);
	cause = survey->type->open(survey, path);
	if (cause)
		die("%s: cannot read the %s: %s; clear any fault rules, or check the file system",
		    path, survey->name, cause);
	return survey;
}

static void survey_close(struct fs_survey *survey, struct file_device *file)
{
	survey->type->close(survey);
	file_device_close(file);
	free(survey);
}

static const struct fs_pointer *find_pointer(const struct fs_survey *survey, const char *name)
{
	const char *cause = "no such pointer";
	struct words known = { };
	unsigned int i;

	for (i = 0; i < survey->nr_pointers; i++) {
		const struct fs_pointer *pointer = &survey->pointers[i];

		if (pointer->state == FS_PRESENT && streq(pointer->name, name)) {
			words_free(&known);
			return pointer;
		}
		if (pointer->state == FS_PRESENT)
			words_add(&known, xstrdup(pointer->name));
		else if (streq(pointer->name, name))
			cause = pointer->state == FS_RESIDENT ? "resident, so there is no pointer" :
								"no file has such a pointer";
	}
	die("%s: %s in this %s; choose from %s", name, cause, survey->name,
	    words_join(&known, ", "));
}

static u64 find_target(const struct fs_survey *survey, const struct fs_pointer *pointer,
		       const char *name)
{
	struct words known = { };
	unsigned int i;
	u64 block;

	if (streq(name, "self"))
		return pointer->block;
	if (parse_number(name, &block))
		return block;
	for (i = 0; i < survey->nr_targets; i++) {
		const struct fs_target *target = &survey->targets[i];

		if (target->block == FS_NO_BLOCK)
			continue;
		if (streq(target->name, name)) {
			words_free(&known);
			return target->block;
		}
		words_add(&known, xstrdup(target->name));
	}
	die("%s: no such target in this %s; choose from %s, self, or a block number", name,
	    survey->name, words_join(&known, ", "));
}

static char *field_rule(u64 offset, const u8 *value, unsigned int size)
{
	char hex[2 * MAX_FIELD_SIZE + 1];
	unsigned int i;

	for (i = 0; i < size; i++)
		sprintf(hex + 2 * i, "%02x", value[i]);
	return xasprintf("layer=guest,effect=field,offset=%llu,value=%s", offset, hex);
}

/* Covers what has changed in the record, and the pointer itself even if that has not. */
static struct words rules_for_change(const struct fs_pointer *pointer, const u8 *old, const u8 *new)
{
	unsigned int own = pointer->offset - pointer->record_offset;
	unsigned int start = 0, end = 0, i;
	struct words rules = { };

	for (i = 0; i < pointer->record_size; i++) {
		if (old[i] == new[i] && (i < own || i >= own + pointer->width))
			continue;
		if (end && (i - end > MAX_GAP || i - start >= MAX_FIELD_SIZE)) {
			words_add(&rules, field_rule(pointer->record_offset + start, new + start,
						     end - start));
			end = 0;
		}
		if (!end)
			start = i;
		end = i + 1;
	}
	words_add(&rules, field_rule(pointer->record_offset + start, new + start, end - start));
	return rules;
}

bool pointer_given(const struct args *args)
{
	bool pointer = arg_given(args, "pointer");

	if (pointer != arg_given(args, "target") || (!pointer && arg_given(args, "fix-checksum")))
		die_usage("give both --pointer and --target");
	return pointer;
}

struct words pointer_rules(const struct args *args, const char *path)
{
	struct file_device *file;
	struct fs_survey *survey = survey_open(path, &file);
	const struct fs_pointer *pointer = find_pointer(survey, arg_string(args, "pointer"));
	u64 block = find_target(survey, pointer, arg_string(args, "target"));
	unsigned int size = pointer->record_size;
	u8 *old = xzalloc(size), *new = xzalloc(size);
	struct words rules;
	const char *cause;

	if (pread(file->fd, old, size, pointer->record_offset) != size)
		die("%s: cannot read the record of %s; check the file system", path, pointer->name);
	memcpy(new, old, size);
	cause = survey->type->aim(survey, pointer - survey->pointers, block,
				  arg_given(args, "fix-checksum"), new);
	if (cause)
		die("%s: %s; choose another pointer or target", pointer->name, cause);

	rules = rules_for_change(pointer, old, new);
	free(old);
	free(new);
	survey_close(survey, file);
	return rules;
}

static void add_pointer_json(struct json_object *list, const struct fs_pointer *pointer)
{
	struct json_object *object = json_append_object(list);

	json_set_string(object, "name", pointer->name);
	json_set_u64(object, "offset", pointer->offset);
	json_set_bool(object, "resident", pointer->state == FS_RESIDENT);
	json_set_u64(object, "record_offset", pointer->record_offset);
	json_set_u64(object, "record_size", pointer->record_size);
	json_set_u64(object, "inode", pointer->inode);
	json_set_string(object, "path", *pointer->path ? pointer->path : NULL);
	if (pointer->state == FS_RESIDENT)
		return;
	json_set_u64(object, "width", pointer->width);
	json_set_u64(object, "block", pointer->block);
	json_set_u64(object, "count", pointer->count);
}

static void print_survey_json(const struct fs_survey *survey)
{
	struct json_object *root = json_object_new_object();
	struct json_object *pointers, *targets, *absent;
	unsigned int i;

	json_set_string(root, "filesystem", survey->name);
	json_set_u64(root, "block_size", survey->block_size);
	pointers = json_set_array(root, "pointers");
	absent = json_set_array(root, "absent");
	targets = json_set_array(root, "targets");

	for (i = 0; i < survey->nr_pointers; i++) {
		if (survey->pointers[i].state == FS_ABSENT)
			json_append_string(absent, survey->pointers[i].name);
		else
			add_pointer_json(pointers, &survey->pointers[i]);
	}
	for (i = 0; i < survey->nr_targets; i++) {
		const struct fs_target *target = &survey->targets[i];
		struct json_object *object;

		if (target->block == FS_NO_BLOCK)
			continue;
		object = json_append_object(targets);
		json_set_string(object, "name", target->name);
		json_set_u64(object, "block", target->block);
		json_set_bool(object, "replica", target->replica);
	}
	json_print(root);
}

static void print_survey(const struct fs_survey *survey)
{
	unsigned int i;

	print_line("%s, with blocks of %u bytes", survey->name, survey->block_size);
	printf("\n%-22s %14s %12s  %s\n", "POINTER", "OFFSET", "BLOCK", "PATH");
	for (i = 0; i < survey->nr_pointers; i++) {
		const struct fs_pointer *pointer = &survey->pointers[i];

		if (pointer->state == FS_PRESENT)
			print_line("%-22s %14llu %12llu%s%s", pointer->name, (u64)pointer->offset,
				   (u64)pointer->block, *pointer->path ? "  " : "", pointer->path);
		else
			print_line("%-22s %14s", pointer->name, state_names[pointer->state]);
	}

	printf("\n%-22s %14s\n", "TARGET", "BLOCK");
	for (i = 0; i < survey->nr_targets; i++) {
		const struct fs_target *target = &survey->targets[i];

		if (target->block != FS_NO_BLOCK)
			print_line("%-22s %14llu%s", target->name, (u64)target->block,
				   target->replica ? "  (replica)" : "");
	}
}

static void print_rules(const struct args *args)
{
	struct words rules = pointer_rules(args, args->operands[0]);
	unsigned int i;

	if (arg_given(args, "json")) {
		struct json_object *root = json_object_new_object();

		json_set_words(root, "rules", &rules);
		json_print(root);
	} else {
		for (i = 0; i < rules.count; i++)
			print_line("%s", rules.list[i]);
	}
	words_free(&rules);
}

static int run_pointers(const struct args *args)
{
	struct fs_survey *survey;
	struct file_device *file;

	if (pointer_given(args)) {
		print_rules(args);
		return 0;
	}
	survey = survey_open(args->operands[0], &file);
	if (arg_given(args, "json"))
		print_survey_json(survey);
	else
		print_survey(survey);
	survey_close(survey, file);
	return 0;
}

const struct command fault_pointers_command = {
	.name = "fault pointers",
	.operands = "IMAGE",
	.summary = "List a file system's pointers and targets, or print the rules for one pair",
	.example = "vdiskctl fault pointers /dev/mapper/test\n"
		   "vdiskctl fault pointers --pointer inode-table --target free ext4.img",
	.options = { pointer_options, json_options },
	.run = run_pointers,
};
