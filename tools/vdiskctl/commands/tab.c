// SPDX-License-Identifier: GPL-2.0
/* vdiskctl tab: the commands on /etc/vdisktab. */
#include "boot/boot.h"
#include "commands.h"

#define POLL_MS	500

static const struct command_option file_options[] = {
	{ "file", "FILE", "Read this file instead of " VDISKTAB_PATH },
	{}
};

static const char *tab_path(const struct args *args)
{
	return arg_string(args, "file") ?: VDISKTAB_PATH;
}

static const struct vdisktab *read_related(const struct args *args)
{
	struct vdisktab *tab = vdisktab_read(tab_path(args), &open_command);

	vdisktab_relate(tab);
	return tab;
}

static void describe_entry(struct json_object *object, const struct vdisktab_entry *entry)
{
	json_set_string(object, "name", entry->name);
	json_set_words(object, "devices", &entry->devices);
	json_set_words(object, "open_options", &entry->open_options);
	json_set_u64(object, "device_timeout_ms", entry->device_timeout_ms);
	json_set_bool(object, "noauto", entry->noauto);
	json_set_bool(object, "nofail", entry->nofail);
	json_set_bool(object, "noscrub", entry->noscrub);
	json_set_bool(object, "netdev", entry->netdev);
}

static void print_entry(const struct vdisktab_entry *entry)
{
	char *devices = words_join(&entry->devices, " ");
	char *options = words_join(&entry->open_options, " ");

	print_line("%s: %s, %s; open %s%s%s %s", entry->name,
		   entry->noauto ? "on demand" : "at boot",
		   entry->noscrub ? "not scrubbed" : "scrubbed", options, *options ? " " : "",
		   entry->name, devices);
	free(options);
	free(devices);
}

static int run_list(const struct args *args)
{
	const struct vdisktab *tab = read_related(args);
	struct json_object *entries = arg_given(args, "json") ? json_object_new_array() : NULL;

	for (unsigned int i = 0; i < tab->count; i++) {
		if (entries)
			describe_entry(json_append_object(entries), &tab->entries[i]);
		else
			print_entry(&tab->entries[i]);
	}
	if (entries)
		json_print(entries);
	return tab->nr_bad_lines ? EXIT_FAILURE : EXIT_SUCCESS;
}

static bool devices_are_present(const struct vdisktab_entry *entry)
{
	if (entry->by_uuid)
		return scan_is_complete(entry->uuid);
	for (unsigned int i = 0; i < entry->devices.count; i++)
		if (access(entry->devices.list[i], F_OK))
			return false;
	return true;
}

static bool store_is_open(const struct vdisktab_entry *entry)
{
	struct mapped *mapped = mapped_on_operands(entry->devices.list, entry->devices.count);
	bool open = mapped;

	mapped_free(mapped);
	return open;
}

/* Returns in any case: "open" knows whether what is there is enough, and says so. */
static void wait_for_devices(const struct vdisktab_entry *entry)
{
	double deadline = clock_seconds() + entry->device_timeout_ms / 1000.0;

	while (!devices_are_present(entry) && !store_is_open(entry) && clock_seconds() < deadline)
		sleep_ms(POLL_MS);
}

static int run_open(const struct args *args)
{
	const char *name = args->operands[0], *path = tab_path(args);
	const struct vdisktab_entry *entry = vdisktab_find(vdisktab_read(path, &open_command),
							   name);

	if (!entry)
		die("%s: has no valid line in %s; add one, see vdisktab(5)", name, path);
	if (mapper_exists(name, NULL)) {
		warning("%s: is open already, and was left as it is", mapper_name(name));
		return EXIT_SUCCESS;
	}

	protect_option_files(&entry->open_args);
	wait_for_devices(entry);
	wait_for_backing(entry, arg_given(args, "systemd"));
	return open_command.run(&entry->open_args);
}

static int run_units(const struct args *args)
{
	const struct vdisktab *tab = read_related(args);

	for (unsigned int i = 0; i < tab->count; i++)
		generate_units(args->operands[0], &tab->entries[i]);
	return tab->nr_bad_lines ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct command tab_list_command = {
	.name = "tab list",
	.operands = "",
	.summary = "Check " VDISKTAB_PATH ", and list its entries",
	.example = "vdiskctl tab list",
	.options = { file_options, json_options },
	.run = run_list,
};

static const struct command_option unit_options[] = {
	{ "systemd", NULL, "Have systemd mount the backing's file systems, as vdisk@NAME does" },
	{}
};

const struct command tab_open_command = {
	.name = "tab open",
	.operands = "NAME",
	.summary = "Wait for the devices of a disk in " VDISKTAB_PATH ", and open it",
	.example = "vdiskctl tab open data",
	.options = { file_options, unit_options },
	.run = run_open,
};

const struct command tab_units_command = {
	.name = "tab units",
	.operands = "DIRECTORY",
	.summary = "Write systemd's units for " VDISKTAB_PATH "; systemd runs this itself",
	.example = "vdiskctl tab units /run/systemd/generator",
	.options = { file_options },
	.run = run_units,
};
