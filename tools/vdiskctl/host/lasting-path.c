// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#include "host.h"

#define MAX_LINKS	40

static bool is_in_proc(const char *path)
{
	char *folder = folder_of(path);
	struct statfs status;
	bool found = !statfs(folder, &status) && status.f_type == PROC_SUPER_MAGIC;

	free(folder);
	return found;
}

/* Whether it leads through a link that differs between processes, as /dev/fd/3 does. */
static bool is_of_process(const char *path, unsigned int links)
{
	char *prefix = xstrdup(path), target[PATH_MAX];
	bool found = links == MAX_LINKS;

	for (char *end = prefix + strlen(prefix); end > prefix && !found; end = strrchr(prefix, '/')) {
		ssize_t length;

		*end = '\0';
		length = readlink(prefix, target, sizeof(target));
		if (length > 0) {
			char *folder = *target == '/' ? xstrdup("") : folder_of(prefix);
			char *next = xasprintf("%s/%.*s", folder, (int)length, target);

			found = is_in_proc(prefix) || is_of_process(next, links + 1);
			free(next);
			free(folder);
		}
	}
	free(prefix);
	return found;
}

/* The directory that ".." leaves may be gone later. */
static char *without_detours(const char *path)
{
	char *folder = folder_of(path), *real = realpath(folder, NULL);
	char *result = real ? xasprintf("%s/%s", streq(real, "/") ? "" : real, basename(path)) :
			      xstrdup(path);

	free(real);
	free(folder);
	return result;
}

bool is_fleeting_path(const char *path)
{
	struct stat status;

	return after_prefix(path, "/dev/block/") ||
	       (!after_prefix(path, "/dev/mapper/") && !lstat(path, &status) &&
		S_ISBLK(status.st_mode));
}

/* Names that come from the device or its partition table, and not from its content. */
static char *lasting_device(dev_t number)
{
	char *path = block_path(number);
	glob_t found = {};

	glob("/dev/disk/{by-id,by-partuuid}/*", GLOB_BRACE, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc && is_fleeting_path(path); i++) {
		if (block_number(found.gl_pathv[i]) == number) {
			free(path);
			path = xstrdup(found.gl_pathv[i]);
		}
	}
	globfree(&found);
	return path;
}

char *lasting_path(const char *path)
{
	char *given = absolute_path(path), *better = NULL;
	dev_t number = block_number(given);

	if (number && (is_fleeting_path(given) || is_of_process(given, 0)))
		better = lasting_device(number);
	else if (is_of_process(given, 0))
		better = realpath(given, NULL);
	else if (strstr(given, "/../"))
		better = without_detours(given);
	else
		return given;
	if (!better)
		die("%s: has no name by which it could be found again; use a file that has a permanent path",
		    path);
	free(given);
	return better;
}
