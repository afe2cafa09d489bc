// SPDX-License-Identifier: GPL-2.0
/*
 * Only the store says where its backing is, and systemd runs the generator before
 * it has mounted anything or found most devices. So the unit asks for the mounts
 * once the store is there. It does that with a transient unit, which requires
 * them and is ordered between them and the disk, for the shutdown as well.
 */
#include <ctype.h>

#include "boot.h"
#include "image/qemu.h"
#include "open/backing.h"

/* systemd's own patience with the device of a mount. */
#define MIN_MOUNT_TIMEOUT_MS	90000
/* A file that has appeared may name more, as an overlay names its parent. */
#define MAX_ROUNDS		16
#define MAX_LINKS		40
#define POLL_MS			500

struct listing {
	const struct vdisktab_entry *entry;
	struct words paths;
};

static void list_files(void *context)
{
	struct listing *listing = context;
	const struct words *named = &listing->entry->devices;
	struct words found = scan_for_uuid(named->list[0]);
	const struct words *devices = found.count ? &found : named;

	for (unsigned int i = 0; i < devices->count; i++)
		backing_list_files_of(devices->list[i], &listing->paths);
	words_free(&found);
}

static bool has_control_character(const char *text)
{
	while (*text && !iscntrl((unsigned char)*text))
		text++;
	return *text;
}

/*
 * Adds the folder of each link on @path, and where it ends, in the plain form that
 * systemd needs. realpath() will not do, since a link may lead into a file
 * system that is not mounted yet. No unit can hold a control character, so a path
 * ends before one: its folders still tell the mount.
 */
static void add_places(struct words *places, const char *path, unsigned int links)
{
	struct words parts = words_split(path, "/");
	char *place = xstrdup(""), target[PATH_MAX];

	for (unsigned int i = 0; i < parts.count && !has_control_character(parts.list[i]); i++) {
		char *next = xasprintf("%s/%s", place, parts.list[i]);
		ssize_t length = readlink(next, target, sizeof(target));

		if (streq(parts.list[i], "..") && *place)
			*strrchr(place, '/') = '\0';
		else if (!streq(parts.list[i], "..") && !streq(parts.list[i], "."))
			swap(place, next);
		free(next);
		if (length > 0 && links < MAX_LINKS && !after_prefix(place, "/dev/")) {
			struct words rest = { parts.list + i + 1, parts.count - i - 1 };
			char *folder = folder_of(place), *tail = words_join(&rest, "/");

			next = xasprintf("%s%.*s/%s", *target == '/' ? "" : folder, (int)length,
					 target, tail);
			backing_add_file(places, folder);
			add_places(places, next, links + 1);
			free(next);
			free(tail);
			free(folder);
			*place = '\0';
			break;
		}
	}
	backing_add_file(places, place);
	words_free(&parts);
	free(place);
}

struct words entry_backing_files(const struct vdisktab_entry *entry)
{
	struct listing listing = { entry };
	struct words files = {};

	if (arg_given(&entry->open_args, "no-backing") || arg_given(&entry->open_args, "backing") ||
	    arg_given(&entry->open_args, "store"))
		return files;
	free(attempt(list_files, &listing));
	for (unsigned int i = 0; i < listing.paths.count; i++)
		add_places(&files, listing.paths.list[i], 0);
	words_free(&listing.paths);
	return files;
}

static void run_systemd(void *context)
{
	struct words *line = context;
	struct helper helper;

	helper_start(&helper, "cannot mount its backing", (const char *const *)line->list);
	helper_finish(&helper, 0);
}

/*
 * The time limit ends the wait for a mount that itself waits for this disk.
 * systemd 252 refuses JobTimeoutSec for a transient unit.
 */
static void mount_for(const struct vdisktab_entry *entry, const struct words *paths,
		      unsigned int first)
{
	static const char *const fixed[] = {
		"systemd-run", "--quiet", "--collect", "--remain-after-exit",
		"--service-type=oneshot", "--slice=system.slice",
		"--property=DefaultDependencies=no", "--property=IgnoreOnIsolate=yes",
	};
	char *instance = unit_escape(entry->name, UNIT_PROPERTY), *failure;
	u64 limit_ms = max_t(u64, entry->device_timeout_ms, MIN_MOUNT_TIMEOUT_MS);
	struct words line = words_split("timeout --verbose", " ");

	words_add(&line, xasprintf("%llu", limit_ms / 1000));
	for (size_t i = 0; i < ARRAY_SIZE(fixed); i++)
		words_add(&line, xstrdup(fixed[i]));
	words_add(&line, xasprintf("--description=Backing of %s", entry->name));
	words_add(&line, xasprintf("--property=Before=vdisk@%s.service", instance));
	words_add(&line, xasprintf("--property=PartOf=vdisk@%s.service", instance));
	for (unsigned int i = first; i < paths->count; i++) {
		char *setting = unit_dependency(paths->list[i], UNIT_PROPERTY);

		words_add(&line, xasprintf("--property=%s", setting));
		free(setting);
	}
	words_add(&line, xstrdup("true"));
	words_add(&line, NULL);
	failure = attempt(run_systemd, &line);
	if (failure)
		warning("%s: %.*s; see 'journalctl -b'", entry->name, (int)strcspn(failure, ";"),
			failure);
	free(failure);
	words_free(&line);
	free(instance);
}

void wait_for_backing(const struct vdisktab_entry *entry, bool ask_systemd)
{
	double deadline = clock_seconds() + entry->device_timeout_ms / 1000.0;
	struct words known = {};

	for (unsigned int round = 0; round < MAX_ROUNDS; round++) {
		struct words files = entry_backing_files(entry);
		unsigned int first = known.count;

		for (unsigned int i = 0; i < files.count; i++)
			backing_add_file(&known, files.list[i]);
		words_free(&files);
		if (known.count == first)
			break;
		if (ask_systemd)
			mount_for(entry, &known, first);
		for (unsigned int i = first; i < known.count; i++)
			while (after_prefix(known.list[i], "/dev/") && access(known.list[i], F_OK) &&
			       clock_seconds() < deadline)
				sleep_ms(POLL_MS);
	}
	words_free(&known);
}
