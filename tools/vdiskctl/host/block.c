// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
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

/* The device with this folder in sysfs, or 0 if it is empty. */
static dev_t device_at(const char *folder)
{
	char *text = read_line("%s/dev", folder);
	dev_t number = device_number(text);

	free(text);
	return block_flag(number, "size") ? number : 0;
}

/* Frees @pattern. Listing a folder of sysfs is much cheaper than reading a file of each entry. */
static glob_t find_folders(char *pattern)
{
	glob_t found = {};

	glob(pattern, 0, NULL, &found);
	free(pattern);
	return found;
}

static glob_t find_related(dev_t number, const char *relation)
{
	return find_folders(xasprintf("/sys/dev/block/%s/%s/*", device_number_text(number).s,
				      relation));
}

static int compare_basenames(const void *a, const void *b)
{
	return strcmp(basename(*(char *const *)a), basename(*(char *const *)b));
}

static bool has_basename(const glob_t *found, char *const *path)
{
	return found->gl_pathc &&
	       bsearch(path, found->gl_pathv, found->gl_pathc, sizeof(*path), compare_basenames);
}

/* Frees @found. Leaves out the names that one of the @count lists in @unwanted has. */
static dev_t *list_devices(glob_t found, const glob_t *unwanted, size_t count)
{
	dev_t *numbers = xzalloc((found.gl_pathc + 1) * sizeof(*numbers)), *next = numbers;

	for (size_t i = 0; i < found.gl_pathc; i++) {
		bool wanted = true;

		for (size_t j = 0; j < count && wanted; j++)
			wanted = !has_basename(&unwanted[j], &found.gl_pathv[i]);
		*next = wanted ? device_at(found.gl_pathv[i]) : 0;
		next += !!*next;
	}
	globfree(&found);
	return numbers;
}

static glob_t find_by_name(const char *pattern)
{
	return find_folders(xasprintf("/sys/class/block/%s", pattern));
}

dev_t *block_list(const char *pattern)
{
	return list_devices(find_by_name(pattern), NULL, 0);
}

dev_t *block_list_unmapped(void)
{
	glob_t mapped = find_by_name("dm-*");
	dev_t *numbers = list_devices(find_by_name("*"), &mapped, 1);

	globfree(&mapped);
	return numbers;
}

dev_t *block_list_mapped_except(const dev_t *bases)
{
	glob_t *holders = NULL;
	size_t count = 0;
	dev_t *numbers;

	for (; bases[count]; count++) {
		holders = xgrowarray(holders, count, sizeof(*holders));
		holders[count] = find_related(bases[count], "holders");
	}
	numbers = list_devices(find_by_name("dm-*"), holders, count);
	while (count)
		globfree(&holders[--count]);
	free(holders);
	return numbers;
}

void block_visit_holders(dev_t number, bool (*visit)(void *context, dev_t holder), void *context)
{
	char *path = xasprintf("/sys/dev/block/%s/holders", device_number_text(number).s);
	DIR *folder = opendir(path);
	struct dirent *entry;
	bool done = !folder;

	while (!done && (entry = readdir(folder))) {
		char *link = xasprintf("%s/%s", path, entry->d_name);
		dev_t holder = entry->d_name[0] == '.' ? 0 : device_at(link);

		done = holder && visit(context, holder);
		free(link);
	}
	if (folder)
		closedir(folder);
	free(path);
}

static bool take_first(void *first, dev_t holder)
{
	*(dev_t *)first = holder;
	return true;
}

dev_t block_holder(dev_t number)
{
	dev_t first = 0;

	block_visit_holders(number, take_first, &first);
	return first;
}

dev_t *block_slaves(dev_t number)
{
	return list_devices(find_related(number, "slaves"), NULL, 0);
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
