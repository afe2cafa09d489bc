// SPDX-License-Identifier: GPL-2.0
/* Opening the disk of a line in vdisktab. */
#include "boot.h"
#include "disk/disk.h"

#define POLL_MS	500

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

int entry_open(const struct vdisktab_entry *entry, bool ask_systemd)
{
	protect_option_files(&entry->open_args);
	wait_for_devices(entry);
	wait_for_backing(entry, ask_systemd);
	return entry->open_args.command->run(&entry->open_args);
}
