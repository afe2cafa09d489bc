// SPDX-License-Identifier: GPL-2.0

#include <glob.h>
#include <sys/stat.h>

#include "block.h"

struct text device_number_text(dev_t number)
{
	struct text text;

	snprintf(text.s, sizeof(text.s), "%u:%u", major(number), minor(number));
	return text;
}

bool parse_device_number(const char *text, dev_t *number)
{
	unsigned int high, low;
	char rest;

	if (sscanf(text, "%u:%u%c", &high, &low, &rest) != 2)
		return false;
	*number = makedev(high, low);
	return true;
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
		dev_t number;

		if (text && parse_device_number(text, &number) && block_flag(number, "size"))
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

dev_t block_holder(dev_t number)
{
	char *pattern = xasprintf("/sys/dev/block/%s/holders/*/dev", device_number_text(number).s);
	dev_t *holders = list_matching(pattern), first = holders[0];

	free(holders);
	free(pattern);
	return first;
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
