// SPDX-License-Identifier: GPL-2.0
/* Surveying a file system, and the rules that aim one of its pointers at a target. */
#include <blkid/blkid.h>

#include "filesystem.h"
#include "pointers.h"

/* The target's limit on the value of a field. */
#define MAX_FIELD_SIZE		256
/* Changes with no more than this many bytes between them share a rule. */
#define MAX_GAP			8

static const struct fs_type *const types[] = { &ext_type, &ntfs_type };

const struct command_option pointer_options[] = {
	{ "pointer", "POINTER",
	  "The file system pointer to corrupt; see 'vdiskctl fault pointers'" },
	{ "target", "TARGET",
	  "What that pointer should point at: a name, a block number, or self" },
	{ "fix-checksum", NULL,
	  "Make the file system's metadata checksum match the wrong pointer" },
	{ }
};

static void identify(struct fs_survey *survey, const struct file_device *file)
{
	blkid_probe probe = blkid_new_probe();
	const char *const *name;
	const char *found = NULL;
	struct words known = { };

	if (!probe || blkid_probe_set_device(probe, file->fd, 0, 0))
		die("%s: cannot be probed; check that it is a readable image", file->vd.name);
	if (!blkid_do_safeprobe(probe))
		blkid_probe_lookup_value(probe, "TYPE", &found, NULL);

	for (unsigned int i = 0; i < ARRAY_SIZE(types); i++) {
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
struct fs_survey *survey_open(const char *path, struct file_device **file)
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

void survey_close(struct fs_survey *survey, struct file_device *file)
{
	survey->type->close(survey);
	file_device_close(file);
	free(survey);
}

static const struct fs_pointer *find_pointer(const struct fs_survey *survey, const char *name)
{
	const char *cause = "no such pointer";
	struct words known = { };

	for (unsigned int i = 0; i < survey->nr_pointers; i++) {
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
	u64 block;

	if (streq(name, "self"))
		return pointer->block;
	if (parse_number(name, &block))
		return block;
	for (unsigned int i = 0; i < survey->nr_targets; i++) {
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
	char *hex = hex_encode(value, size);
	char *rule = xasprintf("layer=guest,effect=field,offset=%llu,value=%s", offset, hex);

	free(hex);
	return rule;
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
