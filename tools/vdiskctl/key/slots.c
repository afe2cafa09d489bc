// SPDX-License-Identifier: GPL-2.0
#include <libcryptsetup.h>
#include <sys/mman.h>

#include "slots.h"

#define TOKEN_PREFIX		"dm-vdisk-"
#define LEAST_ITERATIONS	1000
#define ARGON2_THREADS		4
#define SLOT_CIPHER		"aes-xts-plain64"
#define SLOT_CIPHER_KEY_SIZE	64

/* A slot's token has the slot's number. */
struct slots {
	const char *name;
	int fd;
	struct crypt_device *luks;
	struct json_object *tokens[MAX_SLOTS];
};

static const char *const kind_names[] = {
	[SLOT_FREE] = "free",
	[SLOT_PASSPHRASE] = "passphrase",
	[SLOT_KEY_FILE] = "key-file",
	[SLOT_RECOVERY] = "recovery",
	[SLOT_TPM] = "tpm",
};

/* libcryptsetup would print to the terminal, and name the file in memory. */
static void ignore_log(int level, const char *message, void *context)
{
}

static int must(const struct slots *slots, int result, const char *action)
{
	if (result == -ENOMEM)
		die("%s: too little memory to %s; free some, or use a slot with less --pbkdf-memory",
		    slots->name, action);
	if (result < 0)
		die("%s: libcryptsetup cannot %s: %s; nothing was changed", slots->name, action,
		    strerror(-result));
	return result;
}

static struct slots *attach(const char *name, const u8 *luks)
{
	struct slots *slots = xzalloc(sizeof(*slots));
	char *path;

	slots->name = name;
	slots->fd = memfd_create("vdisk-key-slots", MFD_CLOEXEC);
	if (slots->fd < 0 || ftruncate(slots->fd, LUKS_SIZE) ||
	    (luks && pwrite(slots->fd, luks, LUKS_SIZE, 0) != LUKS_SIZE))
		die("%s: cannot hold the key slots in memory: %m", name);

	crypt_set_log_callback(NULL, ignore_log, NULL);
	path = xasprintf("/proc/self/fd/%d", slots->fd);
	if (crypt_init(&slots->luks, path))
		die("%s: libcryptsetup cannot open it; mount /proc", path);
	free(path);
	return slots;
}

static void set_stretching(struct slots *slots, struct stretching stretching)
{
	const struct crypt_pbkdf_type none = {
		.type = CRYPT_KDF_PBKDF2,
		.hash = "sha256",
		.iterations = LEAST_ITERATIONS,
		.flags = CRYPT_PBKDF_NO_BENCHMARK,
	};
	const struct crypt_pbkdf_type argon2 = {
		.type = CRYPT_KDF_ARGON2ID,
		.hash = "sha256",
		.time_ms = stretching.milliseconds,
		.max_memory_kb = stretching.memory_kib,
		.parallel_threads = ARGON2_THREADS,
	};

	must(slots, crypt_set_pbkdf_type(slots->luks, stretching.milliseconds ? &argon2 : &none),
	     "stretch a passphrase");
}

struct slots *slots_new(const char *name, const u8 *uuid, const struct secret *key)
{
	struct crypt_params_luks2 params = { .sector_size = 512, .subsystem = "dm-vdisk" };
	struct slots *slots = attach(name, NULL);
	const char *action = "make a LUKS2 header";

	set_stretching(slots, (struct stretching){ 0 });
	must(slots, crypt_set_metadata_size(slots->luks, LUKS_METADATA_SIZE, LUKS_SLOTS_SIZE),
	     action);
	must(slots, crypt_set_data_offset(slots->luks, LUKS_SIZE / 512), action);
	/* LUKS2 wants a cipher for its data segment, which is empty. */
	must(slots, crypt_format(slots->luks, CRYPT_LUKS2, "aes", "xts-plain64", uuid_text(uuid).s,
				 (const char *)key->data, key->size, &params), action);
	/* That fills the room for slots with noise. Zeros let an image of the store compress. */
	if (ftruncate(slots->fd, 2 * LUKS_METADATA_SIZE) || ftruncate(slots->fd, LUKS_SIZE))
		must(slots, -errno, action);
	return slots;
}

struct slots *slots_load(const char *name, const u8 *uuid, const struct envelope *envelope)
{
	struct slots *slots = attach(name, envelope->luks);
	const char *json;

	if (crypt_load(slots->luks, CRYPT_LUKS2, NULL) ||
	    !streq(crypt_get_uuid(slots->luks) ?: "", uuid_text(uuid).s)) {
		slots_free(slots);
		return NULL;
	}
	for (int slot = 0; slot < MAX_SLOTS; slot++)
		if (crypt_token_json_get(slots->luks, slot, &json) >= 0)
			slots->tokens[slot] = json_tokener_parse(json);
	return slots;
}

struct envelope *slots_save(struct slots *slots)
{
	struct envelope *envelope = xalloc_blocks(ENVELOPE_BLOCKS);

	if (pread(slots->fd, envelope->luks, LUKS_SIZE, 0) != LUKS_SIZE)
		die("%s: cannot read the key slots back from memory: %m", slots->name);
	return envelope;
}

void slots_free(struct slots *slots)
{
	for (int slot = 0; slot < MAX_SLOTS; slot++)
		json_object_put(slots->tokens[slot]);
	crypt_free(slots->luks);
	close(slots->fd);
	free(slots);
}

const char *slot_kind_name(enum slot_kind kind)
{
	return kind_names[kind];
}

enum slot_kind slot_kind(const struct slots *slots, int slot)
{
	const char *type = json_get_text(slots->tokens[slot], "type");
	const char *name = after_prefix(type, TOKEN_PREFIX) ?: "";

	if (crypt_keyslot_status(slots->luks, slot) < CRYPT_SLOT_ACTIVE)
		return SLOT_FREE;
	for (enum slot_kind kind = SLOT_KEY_FILE; kind <= SLOT_TPM; kind++)
		if (streq(name, kind_names[kind]))
			return kind;
	return SLOT_PASSPHRASE;
}

unsigned int slots_count(const struct slots *slots, enum slot_kind kind)
{
	unsigned int count = 0;

	for (int slot = 0; slot < MAX_SLOTS; slot++)
		count += slot_kind(slots, slot) == kind;
	return count;
}

struct json_object *slot_token(const struct slots *slots, int slot)
{
	return slots->tokens[slot];
}

const char *slot_kdf(const struct slots *slots, int slot)
{
	struct crypt_pbkdf_type pbkdf = { 0 };

	crypt_keyslot_get_pbkdf(slots->luks, slot, &pbkdf);
	return pbkdf.type ?: "unknown";
}

/* LUKS2 allows a slot whose cipher does nothing. Any secret would open that, to a planted key. */
static bool is_encrypted(struct slots *slots, int slot)
{
	size_t key_size;
	const char *cipher = crypt_keyslot_get_encryption(slots->luks, slot, &key_size);

	return cipher && streq(cipher, SLOT_CIPHER) && key_size == SLOT_CIPHER_KEY_SIZE;
}

struct secret *slot_open(struct slots *slots, int slot, const struct secret *secret)
{
	struct secret *key = secret_new(VD_KEY_SIZE);
	int r = !is_encrypted(slots, slot) ? -EPERM :
		crypt_volume_key_get(slots->luks, slot, (char *)key->data, &key->size,
				     (const char *)secret->data, secret->size);

	if (r >= 0 && key->size == VD_KEY_SIZE)
		return key;
	/* A key that is too long for the buffer is also reported as -ENOMEM. */
	if (r == -ENOMEM && crypt_keyslot_get_key_size(slots->luks, slot) == VD_KEY_SIZE)
		must(slots, r, "open a key slot");
	secret_free(key);
	return NULL;
}

static void set_token(struct slots *slots, int slot, struct json_object *token)
{
	const char *json = token ? json_object_to_json_string(token) : NULL;

	must(slots, crypt_token_json_set(slots->luks, slot, json), "describe a key slot");
	json_object_put(slots->tokens[slot]);
	slots->tokens[slot] = token;
}

static struct json_object *complete_token(struct json_object *token, enum slot_kind kind, int slot)
{
	char *type = xasprintf(TOKEN_PREFIX "%s", kind_names[kind]);
	char *number = xasprintf("%d", slot);

	token = token ?: json_object_new_object();
	json_set_string(token, "type", type);
	json_object_array_add(json_set_array(token, "keyslots"), json_object_new_string(number));
	free(type);
	free(number);
	return token;
}

void slot_add(struct slots *slots, enum slot_kind kind, const struct secret *key,
	      const struct secret *secret, struct stretching stretching, struct json_object *token)
{
	const char *action = "add a key slot";
	int slot = 0;

	while (slot_kind(slots, slot) != SLOT_FREE)
		if (++slot == MAX_SLOTS)
			die("%s: all %d key slots are in use; free one with 'vdiskctl key remove'",
			    slots->name, MAX_SLOTS);

	set_stretching(slots, stretching);
	must(slots, crypt_keyslot_set_encryption(slots->luks, SLOT_CIPHER, SLOT_CIPHER_KEY_SIZE),
	     action);
	must(slots, crypt_keyslot_add_by_volume_key(slots->luks, slot, (const char *)key->data,
						    key->size, (const char *)secret->data,
						    secret->size), action);
	if (kind != SLOT_PASSPHRASE)
		set_token(slots, slot, complete_token(token, kind, slot));
}

void slot_remove(struct slots *slots, int slot)
{
	if (slots->tokens[slot])
		set_token(slots, slot, NULL);
	must(slots, crypt_keyslot_destroy(slots->luks, slot), "remove a key slot");
}
