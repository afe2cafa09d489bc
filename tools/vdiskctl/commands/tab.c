// SPDX-License-Identifier: GPL-2.0
/* vdiskctl tab: the commands on /etc/vdisktab. */
#include "boot/boot.h"
#include "commands.h"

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
	json_set_bool(object, "libvirt", entry->libvirt);
}

static void print_entry(const struct vdisktab_entry *entry)
{
	char *devices = words_join(&entry->devices, " ");
	char *options = words_join(&entry->open_options, " ");

	print_line("%s: %s, %s; open %s%s%s %s", entry->name,
		   entry->libvirt ? "with its domain" : entry->noauto ? "on demand" : "at boot",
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
	return entry_open(entry, arg_given(args, "systemd"));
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
