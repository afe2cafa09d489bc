// SPDX-License-Identifier: GPL-2.0
/*
 * A claim is the empty file CLAIMS/NAME/DOMAIN. OPENED/NAME holds the sequence number of
 * the device that the hook opened. The kernel never gives that number to another device, so a
 * record that is out of date matches nothing, and need not be removed.
 */
#include <dirent.h>

#include "claims.h"
#include "host/host.h"

#define LIBVIRT_FOLDER	RUN_FOLDER "/libvirt"
#define CLAIMS		LIBVIRT_FOLDER "/claims"
#define OPENED		LIBVIRT_FOLDER "/opened"

static __noreturn void cannot_record(const char *path)
{
	die("%s: %m; the hook needs root, and room in /run", path);
}

static void make_folder(const char *path)
{
	if (mkdir(path, 0755) && errno != EEXIST)
		cannot_record(path);
}

static void write_record(const char *folder, const char *name, const char *text)
{
	char *path = xasprintf("%s/%s", folder, name);
	int error;

	make_folder(folder);
	error = write_whole_file(path, text, strlen(text), true);
	errno = -error;
	if (error)
		cannot_record(path);
	free(path);
}

struct words claims_of(const char *domain)
{
	DIR *folder = opendir(CLAIMS);
	struct words names = {};
	struct dirent *entry;

	if (!folder && errno != ENOENT)
		cannot_record(CLAIMS);
	while (folder && (entry = readdir(folder))) {
		char *path = xasprintf(CLAIMS "/%s/%s", entry->d_name, domain);

		if (entry->d_name[0] != '.' && !access(path, F_OK))
			words_add(&names, xstrdup(entry->d_name));
		free(path);
	}
	if (folder)
		closedir(folder);
	return names;
}

static void use_lock(void (*action)(const char *subject), const char *name)
{
	char *subject = xasprintf("the claims on %s", name);

	action(subject);
	free(subject);
}

void claims_lock(const char *name)
{
	use_lock(lock_take, name);
}

void claims_unlock(const char *name)
{
	use_lock(lock_drop, name);
}

void claim_add(const char *name, const char *domain)
{
	char *folder = xasprintf(CLAIMS "/%s", name), *path = xasprintf("%s/%s", folder, domain);

	make_folder(LIBVIRT_FOLDER);
	make_folder(CLAIMS);
	make_folder(folder);
	if (mknod(path, S_IFREG | 0644, 0) && errno != EEXIST)
		cannot_record(path);
	free(path);
	free(folder);
}

bool claim_drop(const char *name, const char *domain)
{
	char *folder = xasprintf(CLAIMS "/%s", name), *path = xasprintf("%s/%s", folder, domain);
	bool others;

	if (unlink(path) && errno != ENOENT)
		cannot_record(path);
	others = rmdir(folder) && errno != ENOENT;
	free(path);
	free(folder);
	return others;
}

/* NULL if there is no such device. */
static char *sequence_number(const char *name)
{
	struct mapper_info info;

	return mapper_exists(name, &info) ? block_attribute(info.number, "diskseq") : NULL;
}

void claims_note_opened(const char *name)
{
	char *number = sequence_number(name);

	if (number)
		write_record(OPENED, name, number);
	free(number);
}

bool claims_opened_by_hook(const char *name)
{
	char *noted = read_line(OPENED "/%s", name);
	char *number = noted ? sequence_number(name) : NULL;
	bool same = number && streq(noted, number);

	free(number);
	free(noted);
	return same;
}
