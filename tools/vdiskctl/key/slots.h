/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The key slots of a LUKS2 header, worked on in memory through libcryptsetup.
 * Each holds the store's key under a secret. A LUKS2 token says which kind of
 * secret; a slot without one takes a passphrase.
 */
#ifndef VDISKCTL_KEY_SLOTS_H
#define VDISKCTL_KEY_SLOTS_H

#include "envelope.h"

#define MAX_SLOTS	8

enum slot_kind {
	SLOT_FREE,
	SLOT_PASSPHRASE,
	SLOT_KEY_FILE,
	SLOT_RECOVERY,
	SLOT_TPM,
};

/* What one guess at a secret costs. All zero suits a secret that is random. */
struct stretching {
	u32 milliseconds;
	u32 memory_kib;
};

struct slots;

/* @name is the store's, for messages. */
struct slots *slots_new(const char *name, const u8 *uuid, const struct secret *key);
/* NULL if the header is damaged beyond use, or is another store's. */
struct slots *slots_load(const char *name, const u8 *uuid, const struct envelope *envelope);
/* The envelope still has to be closed. */
struct envelope *slots_save(struct slots *slots);
void slots_free(struct slots *slots);

const char *slot_kind_name(enum slot_kind kind);
enum slot_kind slot_kind(const struct slots *slots, int slot);
unsigned int slots_count(const struct slots *slots, enum slot_kind kind);
/* Belongs to @slots. NULL if the slot has none. */
struct json_object *slot_token(const struct slots *slots, int slot);
/* The name of the function that stretches the secret. */
const char *slot_kdf(const struct slots *slots, int slot);

/* The store's key, or NULL if @secret does not open this slot. */
struct secret *slot_open(struct slots *slots, int slot, const struct secret *secret);
/* Takes over @token, which holds what else the kind needs, or is NULL. */
void slot_add(struct slots *slots, enum slot_kind kind, const struct secret *key,
	      const struct secret *secret, struct stretching stretching, struct json_object *token);
void slot_remove(struct slots *slots, int slot);

#endif
