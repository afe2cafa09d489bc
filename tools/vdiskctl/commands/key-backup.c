// SPDX-License-Identifier: GPL-2.0
/* key backup and restore. */
#include "commands.h"
#include "key/change.h"
#include "key/escrow.h"
#include "key/new-slot.h"
#include "key/options.h"

/* The third party knows no passphrase, so it gets the key itself. */
struct escrow {
	struct key_backup backup;
	u8 key[VD_KEY_SIZE];
} __packed;

static int run_backup(const struct args *args)
{
	const char *output = arg_string(args, "output"), *public_key = arg_string(args, "escrow");
	struct secret *content = secret_new(sizeof(struct escrow));
	struct escrow *escrow = (struct escrow *)content->data;
	struct key_areas *areas;
	struct unlocked unlocked;

	if (!output)
		die_usage("key backup: --output is missing");
	areas = key_areas_open(args, ACCESS_PEEK);
	unlocked = unlock_areas(args, areas);
	if (!unlocked.authentic)
		die("%s: the key slots are damaged, and are not worth a backup; nothing was written",
		    areas->members->name);
	memcpy(escrow->backup.luks, unlocked.envelope->luks, LUKS_SIZE);
	escrow->backup.label = unlocked.envelope->label;
	memcpy(escrow->key, unlocked.key->data, VD_KEY_SIZE);

	if (public_key) {
		struct secret *encrypted = escrow_encrypt(content, public_key);

		write_new_file(output, encrypted->data, encrypted->size);
		secret_free(encrypted);
	} else {
		write_new_file(output, &escrow->backup, sizeof(escrow->backup));
	}
	secret_free(content);
	unlocked_free(&unlocked);
	key_areas_close(areas);
	return 0;
}

static const struct command_option backup_options[] = {
	{ "output", "FILE", "The file to write; it must not exist yet" },
	{ "escrow", "FILE",
	  "Encrypt to this public key or certificate; its private key can restore" },
	{}
};

const struct command key_backup_command = {
	.name = "key backup",
	.operands = "DEVICE...",
	.summary = "Save the key slots to a file, or put the key in escrow",
	.example = "vdiskctl key backup --output vault.keys /dev/sdb /dev/sdc\n"
		   "vdiskctl key backup --escrow notary.pem --output vault.cms /dev/sdb /dev/sdc",
	.options = { backup_options, key_access_options },
	.run = run_backup,
};

static struct envelope *envelope_of(const struct secret *content, size_t size, const char *path,
				    const struct members *members)
{
	struct envelope *envelope = envelope_of_backup(content, size, path);

	if (memcmp(envelope->label.uuid, members->id.original_uuid, VD_UUID_SIZE))
		die("%s: holds the keys of store %s, not of %s; name the right backup", path,
		    uuid_text(envelope->label.uuid).s, uuid_text(members->id.original_uuid).s);
	return envelope;
}

static struct unlocked open_backup(const struct args *args, const struct secret *file,
				   const char *path, const struct members *members)
{
	struct envelope *envelope = envelope_of(file, sizeof(struct key_backup), path, members);
	struct unlocked unlocked = unlock_envelopes(args, path, members, &envelope, 1);

	unlocked.envelope = NULL;
	free(envelope);
	return unlocked;
}

static struct unlocked open_escrow(const struct args *args, const struct secret *file,
				   const char *path, const struct members *members)
{
	const char *private_key = arg_string(args, "private-key");
	struct unlocked unlocked = {};
	struct envelope *envelope;
	struct secret *content;

	if (!private_key)
		die("%s: is in escrow; give the third party's key with --private-key", path);
	content = escrow_decrypt(file, path, private_key);
	envelope = envelope_of(content, sizeof(struct escrow), path, members);
	unlocked.key = secret_copy(((struct escrow *)content->data)->key, VD_KEY_SIZE);
	/* Anybody can encrypt to a public key. */
	if (first_authentic(&envelope, 1, unlocked.key))
		unlocked.slots = slots_load(path, members->id.original_uuid, envelope);
	if (!unlocked.slots)
		refuse_lost_slots(path);
	secret_free(content);
	free(envelope);
	return unlocked;
}

/* Whoever turns to the escrow has probably lost every secret that the slots take. */
static void add_way_in(const struct args *args, struct unlocked *unlocked, const char *name)
{
	struct new_slot new = arg_given(args, "new-key-file") ?
		new_slot_from_user(args, "new-key-file", name) : new_recovery_slot();

	if (!slots_count(unlocked->slots, SLOT_FREE)) {
		warning("%s: all key slots are in use, so the new key takes the last", name);
		slot_remove(unlocked->slots, MAX_SLOTS - 1);
	}
	new_slot_add(&new, unlocked->slots, unlocked->key, name);
}

static int run_restore(const struct args *args)
{
	const char *path = arg_string(args, "input");
	const struct members *members;
	struct key_areas *areas;
	struct unlocked unlocked;
	struct secret *file;
	bool in_escrow;

	if (!path)
		die_usage("key restore: --input is missing");
	areas = key_areas_open(args, ACCESS_WRITE);
	members = areas->members;
	file = secret_read(path);
	in_escrow = escrow_recognise(file);
	unlocked = (in_escrow ? open_escrow : open_backup)(args, file, path, members);
	if (!key_fits(members, unlocked.key))
		die("%s: its key does not open %s; name the right backup", path, members->name);
	if (first_authentic(areas->envelopes, areas->nr_intact, unlocked.key))
		confirm(args, "%s: keys added since the backup will stop working, and removed ones work again",
			members->name);
	if (in_escrow || arg_given(args, "new-key-file"))
		add_way_in(args, &unlocked, members->name);
	key_areas_commit(areas, &unlocked);
	secret_free(file);
	unlocked_free(&unlocked);
	key_areas_close(areas);
	return 0;
}

static const struct command_option restore_options[] = {
	{ "input", "FILE", "The file that 'vdiskctl key backup' wrote" },
	{ "private-key", "FILE", "The private key that decrypts a backup in escrow" },
	{ "new-key-file", "FILE",
	  "Add this key file; without it, a restore from escrow adds a recovery key" },
	ITER_TIME_OPTION,
	PBKDF_MEMORY_OPTION,
	{}
};

const struct command key_restore_command = {
	.name = "key restore",
	.operands = "DEVICE...",
	.summary = "Replace the key slots with those of a backup",
	.example = "vdiskctl key restore --input vault.keys /dev/sdb /dev/sdc",
	.options = { restore_options, key_access_options, yes_options, key_degraded_options },
	.run = run_restore,
};
