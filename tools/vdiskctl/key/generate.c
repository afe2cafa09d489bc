// SPDX-License-Identifier: GPL-2.0
/* The key of a new store. */
#include "new-slot.h"
#include "options.h"
#include "store-key.h"

const struct command_option key_create_options[] = {
	{ "encrypt", NULL, "Encrypt and authenticate; asks for a passphrase" },
	{ "cipher", "aes-256-gcm|chacha20-poly1305",
	  "Cipher for an encrypted store; aes-256-gcm by default" },
	{ "key-file", "FILE", "Use this key file instead of a passphrase; - is standard input" },
	ITER_TIME_OPTION,
	PBKDF_MEMORY_OPTION,
	{ "scratch", NULL, "For swap: the store is empty and has a new random key at each open" },
	{}
};

static void check_options(const struct args *args, const struct vd_create_params *params)
{
	static const char *const of_slots[] = { "key-file", "iter-time", "pbkdf-memory" };
	bool scratch = arg_given(args, "scratch"), encrypt = arg_given(args, "encrypt");

	for (size_t i = 0; i < ARRAY_SIZE(of_slots); i++)
		if (arg_given(args, of_slots[i]) && (scratch || !encrypt))
			die_usage("--%s: %s", of_slots[i],
				  scratch ? "a scratch store has no key slots" : "needs --encrypt");
	if (arg_given(args, "cipher") && !encrypt && !scratch)
		die_usage("--cipher: needs --encrypt");
	if (scratch && arg_given(args, "checksum"))
		die_usage("--checksum: a scratch store is checked by its cipher instead");
	if (scratch && (params->backing || params->unfinished))
		die_usage("--scratch: such a store is empty at each open, so it can have no source");
}

static struct envelope *first_envelope(const struct args *args, const u8 *uuid,
				       const struct secret *key)
{
	const char *name = "the new store";
	struct new_slot new = new_slot_from_user(args, "key-file", name);
	struct slots *slots = slots_new(name, uuid, key);
	struct envelope *envelope;

	new_slot_add(&new, slots, key, name);
	envelope = slots_save(slots);
	envelope_close(envelope, uuid, 1, key);
	slots_free(slots);
	return envelope;
}

struct store_key *key_generate(const struct args *args, struct vd_create_params *params)
{
	struct store_key *key;

	check_options(args, params);
	params->scratch = arg_given(args, "scratch");
	if (!params->scratch && !arg_given(args, "encrypt"))
		return NULL;
	params->cipher = VD_CIPHER_AES_GCM + arg_choice(args, "cipher", 0);
	key = store_key_new(secret_random(VD_KEY_SIZE));
	params->key = key->secret->data;
	if (!params->scratch)
		key->envelope = first_envelope(args, params->uuid, key->secret);
	return key;
}

void key_enroll(struct store_key *key, struct members *members)
{
	struct key_areas *areas;

	if (!key || !key->envelope)
		return;
	areas = areas_read(members);
	areas_replace(areas, NULL, key->envelope);
	areas_free(areas);
}
