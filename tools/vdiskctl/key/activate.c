// SPDX-License-Identifier: GPL-2.0
/* Handing a key to the kernel. */
#include "anchor-disk.h"
#include "change.h"
#include "store-key.h"

const struct command_option key_open_options[] = {
	{ "policy", "enforce|report",
	  "Refuse a rolled-back store (the default), or open it with a warning" },
	{}
};

static struct store_key *create_again(struct members *members)
{
	struct store_key *key = store_key_new(secret_random(VD_KEY_SIZE));
	struct vd_device *devices[ARRAY_SIZE(members->list)];
	const struct vd_identity *id = &members->id;
	struct vd_create_params params = {
		.devices = devices,
		.nr_devices = members->count,
		.size = id->size,
		.copies = id->copies,
		.sector_size = id->sector_size,
		.cipher = id->cipher,
		.key = key->secret->data,
		.scratch = true,
	};
	struct vd_error err;

	if (members->count != identity_count(id) || !members_complete(members))
		die("%s: name exactly the %u devices of this scratch store, or make another with 'vdiskctl create --scratch'",
		    members->name, identity_count(id));
	memcpy(params.uuid, id->uuid, VD_UUID_SIZE);
	for (unsigned int i = 0; i < members->count; i++)
		devices[i] = &members->list[i].file->vd;
	if (vd_create(&params, &err))
		die("%s", err.text);
	for (unsigned int i = 0; i < members->count; i++)
		if (vd_probe(devices[i], &members->list[i].id, &err))
			die("%s", err.text);
	properties_write(members);
	return key;
}

struct store_key *key_renew_scratch(const struct args *args, struct members *members)
{
	if (key_source(members) != KEY_SCRATCH)
		return NULL;
	refuse_key_options(args, members->name, "a scratch store");
	if (arg_given(args, "read-only") || arg_given(args, "snapshot"))
		die("%s: is a scratch store, which is empty at each open; open it for writing",
		    members->name);
	return create_again(members);
}

/*
 * Nobody can read a logon key back, and the thread's keyring ends with this
 * program, however that ends.
 */
void key_add_to_table(struct store_key *key, struct table *table)
{
	static const char description[] = "vdisk:key";

	if (!key)
		return;
	key->in_keyring = add_key("logon", description, key->secret->data, key->secret->size,
				  KEY_SPEC_THREAD_KEYRING);
	if (key->in_keyring < 0)
		die("the kernel's keyring does not take the key: %m; see keyrings(7)");
	table_add(table, "key");
	table_add(table, "logon:%s", description);

	if (key->has_anchor) {
		char *digits = hex_encode(&key->anchor, sizeof(key->anchor));

		table_add(table, "anchor");
		table_add(table, "%s", digits);
		free(digits);
	}
	if (key->has_anchor && (key->accept_rollback || key->report_rollback))
		table_add(table, "allow_rollback");
}

void key_mapping_opened(struct store_key *key, const char *name)
{
	struct mapper_info info = {};
	bool may_anchor;
	char *cause;

	if (!key)
		return;
	keyctl_invalidate(key->in_keyring);
	mapper_exists(name, &info);
	may_anchor = store_key_may_anchor(key, name, store_rolled_back(name));
	if (info.read_only)
		return;

	cause = may_anchor ? anchoring_start(name, key->place) : NULL;
	if (cause) {
		mapper_remove(name, true);
		die("%s: cannot write the anchor: %s; %s stays closed until that is fixed",
		    key->place->name, cause, name);
	}
	key_mend_copies(key);
}
