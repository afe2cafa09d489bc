/* SPDX-License-Identifier: GPL-2.0 */
/* Getting the secret for a new slot from the user. */
#ifndef VDISKCTL_KEY_NEW_SLOT_H
#define VDISKCTL_KEY_NEW_SLOT_H

#include "slots.h"

struct new_slot {
	enum slot_kind kind;
	struct secret *secret;
	struct stretching stretching;
};

/* Reads the file that @option names, or else asks twice for a passphrase. */
struct new_slot new_slot_from_user(const struct args *args, const char *option, const char *store);
struct new_slot new_recovery_slot(void);
/* Shows a recovery key, and wipes the secret. */
void new_slot_add(struct new_slot *new, struct slots *slots, const struct secret *key,
		  const char *store);

#endif
