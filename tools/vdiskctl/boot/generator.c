// SPDX-License-Identifier: GPL-2.0
/* Ties the entries of vdisktab into systemd's boot. See systemd.generator(7). */
#include "boot.h"
#include "host/host.h"

/* Returns the path of @name in the folder "@unit.@kind", which it makes. */
static char *path_beside(const char *folder, const char *unit, const char *kind, const char *name)
{
	char *parent = xasprintf("%s/%s.%s", folder, unit, kind);
	char *path = xasprintf("%s/%s", parent, name);

	if (mkdir(parent, 0755) && errno != EEXIST)
		die("%s: %m; name a writable directory", parent);
	free(parent);
	return path;
}

/* systemd goes by the name of such a link, and finds the template wherever it is. */
static void pull_in(const char *folder, const char *unit, const char *kind, const char *instance)
{
	char *path = path_beside(folder, unit, kind, instance);
	char *template = xasprintf("../%.*s@%s", (int)strcspn(instance, "@"), instance,
				   strrchr(instance, '.'));

	if (symlink(template, path) && errno != EEXIST)
		die("%s: %m; name a writable directory", path);
	free(template);
	free(path);
}

static FILE *open_drop_in(const char *folder, const char *unit)
{
	char *path = path_beside(folder, unit, "d", "vdisktab.conf");
	FILE *file;

	declare_output(path);
	file = fopen(path, "we");
	if (!file)
		die("%s: %m; name a writable directory", path);
	free(path);
	fputs("# Generated from " VDISKTAB_PATH "\n[Unit]\n", file);
	return file;
}

static void close_drop_in(FILE *file, const char *unit)
{
	if (ferror(file) || fclose(file))
		die("%s: its settings could not be written: %m; free some space in the directory",
		    unit);
}

static void depend_on(FILE *file, const struct words *paths)
{
	for (unsigned int i = 0; i < paths->count; i++) {
		char *setting = unit_dependency(paths->list[i], UNIT_FILE);

		if (setting)
			fprintf(file, "%s\n", setting);
		free(setting);
	}
}

/* The store's line then supplies the key and the options, and is closed last. */
static void follow_store(FILE *file, const char *name)
{
	char *instance = unit_escape(name, UNIT_FILE);

	fprintf(file, "Requires=vdisk@%s.service\nAfter=vdisk@%s.service\n", instance, instance);
	free(instance);
}

void generate_units(const char *folder, const struct vdisktab_entry *entry)
{
	const char *target = entry->netdev ? "remote-fs.target" : "local-fs.target";
	char *instance = unit_escape(entry->name, UNIT_FILE);
	char *service = xasprintf("vdisk@%s.service", instance);
	char *timer = xasprintf("vdisk-scrub@%s.timer", instance);
	char *device = xasprintf("dev-mapper-%s.device", instance);
	struct words backing = entry_backing_files(entry);
	FILE *file;

	file = open_drop_in(folder, service);
	if (entry->netdev)
		fputs("Wants=network-online.target\n"
		      "After=network-online.target remote-fs-pre.target\n", file);
	if (!entry->nofail)
		fprintf(file, "Before=%s\n", target);
	if (entry->store_line)
		follow_store(file, entry->store_line);
	depend_on(file, &entry->devices);
	depend_on(file, &entry->paths);
	depend_on(file, &backing);
	close_drop_in(file, service);

	/* The service bounds the wait for devices; that for a passphrase has no bound. */
	file = open_drop_in(folder, device);
	fputs("JobTimeoutSec=infinity\nJobRunningTimeoutSec=infinity\n", file);
	close_drop_in(file, device);

	/* The device would start the service, which might open the disk after the hook closed it. */
	if (!entry->libvirt)
		pull_in(folder, device, "requires", service);
	/* Whether the boot can go on without the disk is for fstab to say. */
	if (!entry->noauto)
		pull_in(folder, target, "wants", service);
	if (!entry->noscrub)
		pull_in(folder, "timers.target", "wants", timer);

	words_free(&backing);
	free(device);
	free(timer);
	free(service);
	free(instance);
}
