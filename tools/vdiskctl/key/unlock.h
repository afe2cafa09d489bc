/* SPDX-License-Identifier: GPL-2.0 */
/* Getting the store's key out of its slots. */
#ifndef VDISKCTL_KEY_UNLOCK_H
#define VDISKCTL_KEY_UNLOCK_H

#include "area.h"
#include "slots.h"

struct unlocked {
	struct secret *key;
	struct slots *slots;
	int slot;			/* the one that opened */
	const struct secret *given;	/* by the user, to open it; NULL if the TPM did */
	const struct envelope *envelope;	/* that held it; NULL for a backup */
	bool authentic;			/* if not, no copy is, and the user has been told */
};

/* False if the store's superblocks reject @key. */
bool key_fits(const struct members *members, const struct secret *key);

/*
 * Uses --key-file, or else the TPM and then the terminal. With key_parent_args(), it
 * starts with the secrets that have opened other stores. @envelopes are newest first.
 */
struct unlocked unlock_envelopes(const struct args *args, const char *name,
				 const struct members *members, struct envelope *const *envelopes,
				 unsigned int count);
struct unlocked unlock_areas(const struct args *args, const struct key_areas *areas);
/* The key of another store. Uses --sender-key-file, or else what has opened this one, and so on. */
struct secret *unlock_sender(const struct args *args, const char *name, struct envelope *envelope);
void unlocked_free(struct unlocked *unlocked);

/* Whether @given opens @slot, in any of the forms in which unlocking tries it. */
bool slot_takes(struct slots *slots, int slot, const struct secret *given);
/* Warns of slots that protect less than the manual says. */
void warn_of_weak_slots(const char *name, const struct slots *slots);

__noreturn void refuse_lost_slots(const char *name);

#endif
