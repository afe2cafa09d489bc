// SPDX-License-Identifier: GPL-2.0
/* vdiskctl new-uuid */
#include <uuid/uuid.h>

#include "commands.h"
#include "key/change.h"
#include "open/clone.h"
#include "open/closed.h"

/* A device that misses the change would belong to another store from then on. */
static void refuse_degraded(struct closed_store *closed)
{
	struct vd_status status;

	vd_store_status(closed->store, &status);
	for (unsigned int i = 0; i < status.nr_devices; i++)
		if (status.devices[i].state == VD_DEVICE_MISSING)
			die("%s: device %u is missing, and would keep the old UUID; name all %u",
			    closed->members->name, i, identity_count(&closed->members->id));
}

static void warn_of_holds(const char *name, const struct members *members)
{
	vd_map_t *families = backing_families(members);

	for (vd_map_t *family = families; *family != VD_NO_MAP; family++) {
		struct json_object *record = backing_recorded(members, *family);

		if (backing_is(record, &clone_backing))
			warning("%s: is a clone, and shares one hold on %s with the store that it was copied from; take another with 'vdiskctl snapshot hold'",
				name, json_get_text(record, "source"));
	}
	free(families);
}

static int run_new_uuid(const struct args *args)
{
	struct closed_store *closed = closed_open(args, CLOSED_WRITE);
	const char *name = args->operands[0];
	struct vd_error err;
	uuid_t uuid;

	refuse_degraded(closed);
	uuid_generate_random(uuid);
	closed_start(closed);
	if (vd_store_set_uuid(closed->store, uuid, &err))
		die("%s: %s", name, err.text);
	warn_of_holds(name, closed->members);
	closed_close(closed);
	print_line("UUID=%s", uuid_text(uuid).s);
	return 0;
}

const struct command new_uuid_command = {
	.name = "new-uuid",
	.operands = "DEVICE...",
	.summary = "Give a closed copy of a store a UUID of its own",
	.example = "cp --sparse=always vm1.vdisk vm2.vdisk\nvdiskctl new-uuid vm2.vdisk",
	.options = { key_access_options },
	.run = run_new_uuid,
};
