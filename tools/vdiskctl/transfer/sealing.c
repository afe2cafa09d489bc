// SPDX-License-Identifier: GPL-2.0
#include "key/store-key.h"
#include "key/unlock.h"
#include "open/backing-records.h"
#include "sealing.h"
#include "wire.h"

/* They share the properties with the records of backings. */
#define MAX_SENDERS	128
#define SENDER		"the sender"

static_assert(sizeof(struct envelope) == WIRE_SLOTS_SIZE);

bool catalog_is_encrypted(const struct catalog *catalog)
{
	return catalog->closed ? !!catalog->closed->key : catalog->mapped->encrypted;
}

struct secret *sealing_secret(const struct catalog *catalog)
{
	struct secret *secret = secret_new(VD_KEY_SIZE);
	char *reply;
	bool found;

	if (catalog->closed) {
		found = !vd_store_transfer_secret(catalog->closed->store, secret->data);
	} else {
		reply = mapper_message(catalog->mapped->name, "transfer secret");
		reply[strcspn(reply, "\n")] = '\0';
		found = hex_decode(after_prefix(reply, "secret="), secret->data, secret->size) ==
			secret->size;
		explicit_bzero(reply, strlen(reply));
		free(reply);
	}
	if (!found)
		die("%s: cannot derive its secret for transfers; try again", catalog->name);
	return secret;
}

static struct envelope *copy_slots(const char *name, const struct envelope *envelope)
{
	if (!envelope)
		refuse_lost_slots(name);
	return memcpy(xalloc_blocks(ENVELOPE_BLOCKS), envelope, sizeof(*envelope));
}

struct envelope *sealing_slots(const struct catalog *catalog)
{
	struct envelope *envelope;
	struct members *members;
	struct key_areas *areas;

	if (catalog->closed)
		return copy_slots(catalog->name, catalog->closed->key->envelope);
	members = mapped_members(catalog->mapped->name, ACCESS_PEEK);
	areas = areas_read(members);
	envelope = copy_slots(catalog->name, areas_candidates(areas) && areas->nr_intact ?
					     areas->envelopes[0] : NULL);
	areas_free(areas);
	members_close(members);
	return envelope;
}

/* Frees @secret, and returns NULL, unless it is the one that @key_id names. */
static struct secret *if_named(struct secret *secret, const u8 *key_id)
{
	u8 id[WIRE_KEY_ID_SIZE];

	wire_key_id(secret->data, id);
	if (!memcmp(id, key_id, sizeof(id)))
		return secret;
	secret_free(secret);
	return NULL;
}

/*
 * Wraps a sender's secret, or unwraps it. Each has another id, so no pad is used twice, and the id
 * shows whether the result is right.
 */
static void apply_pad(const struct catalog *catalog, const u8 *key_id, struct secret *secret)
{
	struct secret *pad = sealing_secret(catalog);

	wire_derive(pad->data, "wrap", key_id, WIRE_KEY_ID_SIZE, pad->data);
	for (size_t i = 0; i < VD_KEY_SIZE; i++)
		secret->data[i] ^= pad->data[i];
	secret_free(pad);
}

static struct json_object *senders_of(struct catalog *catalog)
{
	return json_get(catalog_members(catalog)->properties, "senders", json_type_object);
}

static struct secret *recall(struct catalog *catalog, const u8 *key_id)
{
	struct secret *secret = if_named(sealing_secret(catalog), key_id);
	char *name;

	if (secret)
		return secret;
	secret = secret_new(VD_KEY_SIZE);
	name = hex_encode(key_id, WIRE_KEY_ID_SIZE);
	hex_decode(json_get_string(senders_of(catalog), name), secret->data, secret->size);
	catalog_release(catalog);
	free(name);
	apply_pad(catalog, key_id, secret);
	return if_named(secret, key_id);
}

static struct secret *unlock(const struct args *args, struct envelope *slots, const u8 *key_id)
{
	struct secret *key = unlock_sender(args, SENDER, slots), *secret = secret_new(VD_KEY_SIZE);
	struct vd_crypto crypto = {};
	struct vd_error err;

	if (vd_crypto_init_mac(&crypto, key->data, &err) ||
	    vd_crypto_transfer_secret(&crypto, secret->data))
		die("OpenSSL: HMAC-SHA256 failed; check its configuration");
	vd_crypto_exit(&crypto);
	secret_free(key);
	secret = if_named(secret, key_id);
	if (!secret)
		die("%s: these key slots are not those of the store that sealed the transfer", SENDER);
	return secret;
}

static struct secret *unlock_backup(const struct args *args, const char *path, const u8 *key_id)
{
	struct secret *file = secret_read(path), *secret;
	struct envelope *slots = envelope_of_backup(file, sizeof(struct key_backup), path);

	secret = unlock(args, slots, key_id);
	secret_free(file);
	free(slots);
	return secret;
}

struct secret *sealing_find(const struct args *args, struct catalog *catalog, const u8 *key_id,
			    struct envelope *slots)
{
	struct secret *secret = NULL;

	if (arg_given(args, "sender-keys"))
		return unlock_backup(args, arg_string(args, "sender-keys"), key_id);
	/* A key that the user names also says which sender it has to be. */
	if (catalog_is_encrypted(catalog) && !(slots && arg_given(args, "sender-key-file")))
		secret = recall(catalog, key_id);
	if (secret)
		return secret;
	if (!slots)
		die("%s: does not know the store that sealed this increment; receive its full transfer first, or give its 'vdiskctl key backup' with --sender-keys",
		    catalog->name);
	if (!envelope_intact(slots))
		die("%s: the transfer is damaged, or has been altered, in its key slots; send it again, or give --sender-keys",
		    catalog->name);
	return unlock(args, slots, key_id);
}

static void add_sender(struct catalog *catalog, const u8 *key_id, const struct secret *secret)
{
	struct secret *wrapped = secret_copy(secret->data, secret->size);
	char *name = hex_encode(key_id, WIRE_KEY_ID_SIZE);
	struct members *members = catalog_members(catalog);
	struct json_object *senders = senders_of(catalog) ?:
				      json_set_object(members->properties, "senders");

	apply_pad(catalog, key_id, wrapped);
	if (json_object_object_length(senders) < MAX_SENDERS) {
		json_set_hex(senders, name, wrapped->data, wrapped->size);
		backing_commit(members);
	} else {
		warning("%s: knows %d senders, which is the limit, so increments from this one need --sender-keys",
			catalog->name, MAX_SENDERS);
	}
	catalog_release(catalog);
	secret_free(wrapped);
	free(name);
}

void sealing_remember(struct catalog *catalog, const struct secret *secret)
{
	u8 key_id[WIRE_KEY_ID_SIZE];
	struct secret *known;

	if (!catalog_is_encrypted(catalog))
		return;
	wire_key_id(secret->data, key_id);
	known = recall(catalog, key_id);
	if (!known)
		add_sender(catalog, key_id, secret);
	secret_free(known);
}
