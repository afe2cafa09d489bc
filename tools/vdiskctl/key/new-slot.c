// SPDX-License-Identifier: GPL-2.0
#include "new-slot.h"
#include "recovery.h"

#define DEFAULT_MILLISECONDS	2000
#define MAX_MILLISECONDS	600000
#define DEFAULT_MEMORY_KIB	(1 << 20)
#define MIN_MEMORY_KIB		32
#define MAX_MEMORY_KIB		(4 << 20)

static struct secret *ask_twice(const char *option, const char *store)
{
	struct secret *first, *second;

	if (!can_ask())
		die("%s: no terminal to ask for a new passphrase; use --%s", store, option);
	first = secret_ask("New passphrase", store);
	if (!first->size)
		die("%s: the passphrase is empty; nothing was changed", store);
	second = secret_ask("The same again", store);
	if (first->size != second->size || memcmp(first->data, second->data, first->size))
		die("%s: the two passphrases differ; nothing was changed", store);
	secret_free(second);
	return first;
}

struct new_slot new_slot_from_user(const struct args *args, const char *option, const char *store)
{
	const char *path = arg_string(args, option);
	struct new_slot new = { .kind = path ? SLOT_KEY_FILE : SLOT_PASSPHRASE };

	new.stretching.milliseconds = arg_number(args, "iter-time", 0, MAX_MILLISECONDS,
						 DEFAULT_MILLISECONDS);
	new.stretching.memory_kib = arg_number(args, "pbkdf-memory", MIN_MEMORY_KIB, MAX_MEMORY_KIB,
					       DEFAULT_MEMORY_KIB);
	new.secret = path ? secret_read(path) : ask_twice(option, store);
	return new;
}

struct new_slot new_recovery_slot(void)
{
	return (struct new_slot){ .kind = SLOT_RECOVERY, .secret = recovery_generate() };
}

void new_slot_add(struct new_slot *new, struct slots *slots, const struct secret *key,
		  const char *store)
{
	slot_add(slots, new->kind, key, new->secret, new->stretching, NULL);
	if (new->kind == SLOT_RECOVERY)
		recovery_print(new->secret, store);
	secret_free(new->secret);
	new->secret = NULL;
}
