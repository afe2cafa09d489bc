// SPDX-License-Identifier: GPL-2.0
/* vdiskctl fault pointers */
#include "commands.h"
#include "fault/filesystem.h"
#include "fault/pointers.h"

static const char *const state_names[] = {
	[FS_ABSENT] = "absent",
	[FS_RESIDENT] = "resident",
	[FS_PRESENT] = "present",
};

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

	json_set_string(root, "filesystem", survey->name);
	json_set_u64(root, "block_size", survey->block_size);
	pointers = json_set_array(root, "pointers");
	absent = json_set_array(root, "absent");
	targets = json_set_array(root, "targets");

	for (unsigned int i = 0; i < survey->nr_pointers; i++) {
		if (survey->pointers[i].state == FS_ABSENT)
			json_append_string(absent, survey->pointers[i].name);
		else
			add_pointer_json(pointers, &survey->pointers[i]);
	}
	for (unsigned int i = 0; i < survey->nr_targets; i++) {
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
	print_line("%s, with blocks of %u bytes", survey->name, survey->block_size);
	printf("\n%-22s %14s %12s  %s\n", "POINTER", "OFFSET", "BLOCK", "PATH");
	for (unsigned int i = 0; i < survey->nr_pointers; i++) {
		const struct fs_pointer *pointer = &survey->pointers[i];

		if (pointer->state == FS_PRESENT)
			print_line("%-22s %14llu %12llu%s%s", pointer->name, (u64)pointer->offset,
				   (u64)pointer->block, *pointer->path ? "  " : "", pointer->path);
		else
			print_line("%-22s %14s", pointer->name, state_names[pointer->state]);
	}

	printf("\n%-22s %14s\n", "TARGET", "BLOCK");
	for (unsigned int i = 0; i < survey->nr_targets; i++) {
		const struct fs_target *target = &survey->targets[i];

		if (target->block != FS_NO_BLOCK)
			print_line("%-22s %14llu%s", target->name, (u64)target->block,
				   target->replica ? "  (replica)" : "");
	}
}

static void print_rules(const struct args *args)
{
	struct words rules = pointer_rules(args, args->operands[0]);

	if (arg_given(args, "json")) {
		struct json_object *root = json_object_new_object();

		json_set_words(root, "rules", &rules);
		json_print(root);
	} else {
		for (unsigned int i = 0; i < rules.count; i++)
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
