// SPDX-License-Identifier: GPL-2.0
#include "key.h"
#include "recovery.h"
#include "seal.h"
#include "unlock.h"

#define TRIES	3

struct search {
	const char *name;
	const struct members *members;
	struct envelope *const *envelopes;
	struct slots *slots[MAX_KEY_COPIES];	/* NULL where the header is useless */
	unsigned int count;
	struct unlocked found;
};

/* What the user has given in this run. A clone's parents often take the same. */
static struct {
	struct secret **list;
	size_t count;
} remembered;

static void forget_secrets(void)
{
	while (remembered.count)
		secret_free(remembered.list[--remembered.count]);
	free(remembered.list);
}

static const struct secret *remember(struct secret *secret)
{
	if (!remembered.count)
		atexit(forget_secrets);
	remembered.list = xgrowarray(remembered.list, remembered.count, sizeof(secret));
	remembered.list[remembered.count++] = secret;
	return secret;
}

/* Other failures come later than the test of the key, or have nothing to do with it. */
bool key_fits(const struct members *members, const struct secret *key)
{
	struct vd_device *devices[ARRAY_SIZE(members->list)];
	struct vd_open_params params = {
		.devices = devices,
		.nr_devices = members->count,
		.key = key->data,
		.degraded = true,
		.allow_unfinished = true,
		.ignore_hosts = true,
		.salvage = true,
	};
	struct vd_store *store;
	struct vd_error err;
	int r;

	for (unsigned int i = 0; i < members->count; i++)
		devices[i] = &members->list[i].file->vd;
	r = vd_store_open(&params, &store, &err);
	if (!r)
		vd_store_close(store);
	return r != -EKEYREJECTED;
}

/*
 * Only the key can tell which copy is in force: the newest that it
 * authenticates. A secret that opens just some other copy has been removed
 * since, or its slot has been planted. A planted copy may also hold a key of its
 * own, so where the copies differ, the store is asked.
 */
static bool try_slot(struct search *search, unsigned int copy, int slot,
		     const struct secret *secret)
{
	struct secret *key = slot_open(search->slots[copy], slot, secret);
	const struct envelope *current;

	if (!key)
		return false;
	current = first_authentic(search->envelopes, search->count, key);
	if ((current && current != search->envelopes[copy]) ||
	    (search->count > 1 && !key_fits(search->members, key))) {
		secret_free(key);
		return false;
	}
	search->found = (struct unlocked){
		.key = key,
		.slots = search->slots[copy],
		.slot = slot,
		.envelope = search->envelopes[copy],
		.authentic = current,
	};
	search->slots[copy] = NULL;
	return true;
}

static bool is_kind(const struct search *search, unsigned int copy, int slot, enum slot_kind kind)
{
	return search->slots[copy] && slot_kind(search->slots[copy], slot) == kind;
}

static bool try_kind(void *context, enum slot_kind kind, const struct secret *secret)
{
	struct search *search = context;

	for (unsigned int copy = 0; copy < search->count; copy++)
		for (int slot = 0; slot < MAX_SLOTS; slot++)
			if (is_kind(search, copy, slot, kind) &&
			    try_slot(search, copy, slot, secret))
				return true;
	return false;
}

/* A copy without the last line end, or NULL if there is none or nothing else. */
static struct secret *without_line_end(const struct secret *secret)
{
	size_t size = secret->size;

	if (!size || secret->data[--size] != '\n')
		return NULL;
	if (size && secret->data[size - 1] == '\r')
		size--;
	return size ? secret_copy(secret->data, size) : NULL;
}

typedef bool (*try_fn)(void *context, enum slot_kind kind, const struct secret *secret);

/* Calls @try_form with each kind of slot that @given may be for, and the secret for that kind. */
static bool try_forms(const struct secret *given, void *context, try_fn try_form)
{
	struct secret *recovery = recovery_parse(given);
	/* A passphrase that was once typed has no line end, but its file may. */
	struct secret *line = without_line_end(given);
	bool done = recovery && try_form(context, SLOT_RECOVERY, recovery);

	for (enum slot_kind kind = SLOT_PASSPHRASE; kind <= SLOT_KEY_FILE && !done; kind++)
		done = try_form(context, kind, given);
	for (enum slot_kind kind = SLOT_PASSPHRASE; kind <= SLOT_KEY_FILE && line && !done; kind++)
		done = try_form(context, kind, line);
	secret_free(recovery);
	secret_free(line);
	return done;
}

static bool try_given(struct search *search, const struct secret *given)
{
	if (!given->size || !try_forms(given, search, try_kind))
		return false;
	search->found.given = given;
	return true;
}

struct one_slot {
	struct slots *slots;
	int slot;
};

static bool try_one_slot(void *context, enum slot_kind kind, const struct secret *secret)
{
	struct one_slot *one = context;
	struct secret *key = slot_kind(one->slots, one->slot) == kind ?
			     slot_open(one->slots, one->slot, secret) : NULL;
	bool opened = key;

	secret_free(key);
	return opened;
}

bool slot_takes(struct slots *slots, int slot, const struct secret *given)
{
	struct one_slot one = { slots, slot };

	return try_forms(given, &one, try_one_slot);
}

static void use_file(struct search *search, const char *path)
{
	if (!try_given(search, remember(secret_read(path))))
		die("%s: wrong key: %s opens no key slot; give another, or the recovery key",
		    search->name, path);
}

/* Each file is read once, since it may be a pipe. */
static bool use_keys_of_others(struct search *search, const struct args *args)
{
	static unsigned int nr_read;
	const char *path;

	for (; (path = arg_nth(args, "parent-key-file", nr_read)); nr_read++)
		remember(secret_read(path));
	for (size_t i = remembered.count; i--;)
		if (try_given(search, remembered.list[i]))
			return true;
	return false;
}

/* Returns why it failed, or NULL if it opened or the slot is another TPM's. */
static char *try_sealed(struct search *search, unsigned int copy, int slot, const char *tpm)
{
	struct json_object *token = slot_token(search->slots[copy], slot);
	struct secret *secret = NULL;
	struct seal_target target;
	struct sealer sealer;

	if (!seal_target_from_json(&target, token))
		return xstrdup("the sealed key is damaged");
	if (sealer_open(&sealer, tpm) && sealer_is(&sealer, &target))
		secret = unseal(&sealer, token);
	if (secret && !try_slot(search, copy, slot, secret))
		tpm_fail(&sealer.tpm, "the sealed key no longer opens its slot");
	secret_free(secret);
	return tpm_close(&sealer.tpm);
}

/* Returns why it failed, or NULL if it opened or nothing is sealed. */
static char *use_tpm(struct search *search, const char *tpm)
{
	char *reason = NULL, *other;
	bool sealed = false;

	for (unsigned int copy = 0; copy < search->count; copy++) {
		for (int slot = 0; slot < MAX_SLOTS; slot++) {
			if (!is_kind(search, copy, slot, SLOT_TPM))
				continue;
			sealed = true;
			other = try_sealed(search, copy, slot, tpm);
			if (search->found.key) {
				free(reason);
				return NULL;
			}
			if (reason)
				free(other);
			else
				reason = other;
		}
	}
	return reason || !sealed ? reason : xstrdup("the key is sealed to another TPM");
}

static void use_terminal(struct search *search)
{
	for (unsigned int try = 1;; try++) {
		if (try_given(search, remember(secret_ask("Passphrase or recovery key",
							  search->name))))
			return;
		if (try == TRIES)
			die("%s: wrong passphrase; try the recovery key", search->name);
		warning("%s: wrong passphrase; try again", search->name);
	}
}

static void use_tpm_or_terminal(struct search *search, const char *tpm, bool parent)
{
	char *reason = use_tpm(search, tpm);

	if (search->found.key)
		return;
	if (parent && !can_ask())
		die("%s: is the encrypted parent of a clone, and %s; open it first, or give its key with --parent-key-file",
		    search->name, reason ?: "no key that was given opens it");
	if (reason && !can_ask())
		die("%s: %s; give the recovery key with --key-file, also to 'vdiskctl key seal'",
		    search->name, reason);
	if (!can_ask())
		die("%s: is encrypted, and there is no terminal to ask for its key; use --key-file",
		    search->name);
	if (reason)
		warning("%s: %s; 'vdiskctl key seal' seals it again", search->name, reason);
	free(reason);
	use_terminal(search);
}

void warn_of_weak_slots(const char *name, const struct slots *slots)
{
	for (int slot = 0; slot < MAX_SLOTS; slot++)
		if (slot_kind(slots, slot) == SLOT_TPM && seal_is_weak(slot_token(slots, slot)))
			warning("%s: key slot %d is weak: it was migrated by an older vdiskctl, and its TPM gives out the key whatever the PCRs are; run 'vdiskctl key seal' on that TPM's host",
				name, slot);
}

struct args key_parent_args(const struct args *args)
{
	struct args parent = { .given = xreallocarray(NULL, args->nr_given + 1,
						      sizeof(*parent.given)) };

	for (unsigned int i = 0; i < args->nr_given; i++) {
		const char *name = args->given[i].option->name;

		if (streq(name, "tpm") || streq(name, "parent-key-file"))
			parent.given[parent.nr_given++] = args->given[i];
	}
	return parent;
}

static bool is_for_parent(const struct args *args)
{
	return !args->command;
}

void refuse_lost_slots(const char *name)
{
	die("%s: the key slots are damaged beyond use; bring them back with 'vdiskctl key restore'",
	    name);
}

struct unlocked unlock_envelopes(const struct args *args, const char *name,
				 const struct members *members, struct envelope *const *envelopes,
				 unsigned int count)
{
	struct search search = {
		.name = name,
		.members = members,
		.envelopes = envelopes,
		.count = count,
	};
	bool usable = false;

	for (unsigned int i = 0; i < count; i++) {
		search.slots[i] = slots_load(name, members->id.original_uuid, envelopes[i]);
		usable |= !!search.slots[i];
	}
	if (!usable)
		refuse_lost_slots(name);

	if (arg_given(args, "key-file"))
		use_file(&search, arg_string(args, "key-file"));
	else if (!is_for_parent(args) || !use_keys_of_others(&search, args))
		use_tpm_or_terminal(&search, arg_string(args, "tpm"), is_for_parent(args));

	for (unsigned int i = 0; i < count; i++)
		if (search.slots[i])
			slots_free(search.slots[i]);
	if (!search.found.authentic)
		warning("%s: this key still works, but every copy of the key slots is damaged or altered; use 'vdiskctl key restore', or remove and add the other keys",
			name);
	return search.found;
}

struct secret *unlock_sender(const struct args *args, const char *name, struct envelope *envelope)
{
	struct search search = { .name = name, .envelopes = &envelope, .count = 1 };
	const char *file = arg_string(args, "sender-key-file");

	search.slots[0] = slots_load(name, envelope->label.uuid, envelope);
	if (!search.slots[0])
		die("%s: the key slots are damaged beyond use; give a backup with --sender-keys", name);
	/* A store that is open needs no key, so the file has not been read yet. */
	if (!file && !remembered.count)
		file = arg_string(args, "key-file");
	if (file)
		use_file(&search, file);
	else if (!use_keys_of_others(&search, args))
		free(use_tpm(&search, arg_string(args, "tpm")));
	if (!search.found.key && !can_ask())
		die("%s: no available key opens its key slots; give one with --sender-key-file",
		    name);
	if (!search.found.key)
		use_terminal(&search);
	slots_free(search.found.slots);
	return search.found.key;
}

struct unlocked unlock_areas(const struct args *args, const struct key_areas *areas)
{
	return unlock_envelopes(args, areas->members->name, areas->members, areas->envelopes,
				areas_candidates(areas));
}

void unlocked_free(struct unlocked *unlocked)
{
	secret_free(unlocked->key);
	slots_free(unlocked->slots);
}
