// SPDX-License-Identifier: GPL-2.0
#include <glob.h>

#include "host.h"

struct text device_number_text(dev_t number)
{
	struct text text;

	snprintf(text.s, sizeof(text.s), "%u:%u", major(number), minor(number));
	return text;
}

dev_t device_number(const char *text)
{
	unsigned int high, low;

	return text && sscanf(text, "%u:%u", &high, &low) == 2 ? makedev(high, low) : 0;
}

dev_t block_number(const char *path)
{
	struct stat status;

	return !stat(path, &status) && S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

char *block_attribute(dev_t number, const char *name)
{
	return read_line("/sys/dev/block/%s/%s", device_number_text(number).s, name);
}

bool block_flag(dev_t number, const char *name)
{
	char *value = block_attribute(number, name);
	bool set = value && !streq(value, "0");

	free(value);
	return set;
}

/* The devices, if not empty, whose "dev" files match @pattern, and then 0. */
static dev_t *list_matching(const char *pattern)
{
	size_t count = 0;
	glob_t found = {};
	dev_t *numbers;

	glob(pattern, 0, NULL, &found);
	numbers = xzalloc((found.gl_pathc + 1) * sizeof(*numbers));
	for (size_t i = 0; i < found.gl_pathc; i++) {
		char *text = read_line("%s", found.gl_pathv[i]);
		dev_t number = device_number(text);

		if (block_flag(number, "size"))
			numbers[count++] = number;
		free(text);
	}
	globfree(&found);
	return numbers;
}

dev_t *block_list(void)
{
	return list_matching("/sys/class/block/*/dev");
}

static dev_t *list_related(dev_t number, const char *folder)
{
	char *pattern = xasprintf("/sys/dev/block/%s/%s/*/dev", device_number_text(number).s,
				  folder);
	dev_t *numbers = list_matching(pattern);

	free(pattern);
	return numbers;
}

dev_t block_holder(dev_t number)
{
	dev_t *holders = list_related(number, "holders"), first = holders[0];

	free(holders);
	return first;
}

dev_t *block_slaves(dev_t number)
{
	return list_related(number, "slaves");
}

char *block_path(dev_t number)
{
	char *name = block_attribute(number, "dm/name"), *link, *target, *path;

	if (name) {
		path = xasprintf("/dev/mapper/%s", name);
		free(name);
		if (block_number(path) == number)
			return path;
		free(path);
	}
	link = xasprintf("/sys/dev/block/%s", device_number_text(number).s);
	target = realpath(link, NULL);
	path = target ? xasprintf("/dev%s", strrchr(target, '/')) :
			xasprintf("/dev/block/%s", device_number_text(number).s);
	/* sysfs writes cciss/c0d0 as cciss!c0d0. */
	for (char *mark = path; (mark = strchr(mark, '!'));)
		*mark = '/';
	free(target);
	free(link);
	return path;
}

char *mount_point_of(const char *path)
{
	char *place = realpath(path, NULL), *slash;
	struct stat start, above;

	if (!place || stat(place, &start))
		return place ?: xstrdup(path);
	while ((slash = strrchr(place, '/')) && slash[1]) {
		char *parent = xasprintf("%.*s", max_t(int, slash - place, 1), place);
		bool same = !stat(parent, &above) && above.st_dev == start.st_dev;

		free(same ? place : parent);
		if (!same)
			break;
		place = parent;
	}
	return place;
}

bool same_device(const struct stat *a, const struct stat *b)
{
	if (S_ISBLK(a->st_mode) && S_ISBLK(b->st_mode))
		return a->st_rdev == b->st_rdev;
	return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Whether two files that do not exist yet would be the same. */
static bool same_place(const char *a, const char *b)
{
	char *folder_a = folder_of(a), *folder_b = folder_of(b);
	struct stat first, second;
	bool same = streq(basename(a), basename(b)) && !stat(folder_a, &first) &&
		    !stat(folder_b, &second) && same_device(&first, &second);

	free(folder_a);
	free(folder_b);
	return same;
}

bool same_path(const char *a, const char *b)
{
	struct stat first, second;

	if (stat(a, &first) || stat(b, &second))
		return same_place(a, b);
	return same_device(&first, &second);
}
