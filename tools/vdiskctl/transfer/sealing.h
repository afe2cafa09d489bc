/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The secrets of sealed transfers. Each encrypted store has one, which follows from its key. A
 * full transfer carries the sender's key slots. Those are too large for an increment, so an
 * encrypted store remembers the secrets of its senders, under its own.
 */
#ifndef VDISKCTL_TRANSFER_SEALING_H
#define VDISKCTL_TRANSFER_SEALING_H

#include "key/envelope.h"
#include "open/catalog.h"

bool catalog_is_encrypted(const struct catalog *catalog);
/* That of an encrypted store. */
struct secret *sealing_secret(const struct catalog *catalog);
/* Its key slots, to be freed. */
struct envelope *sealing_slots(const struct catalog *catalog);

/* The secret that @key_id names. @slots are those of the transfer, or NULL. */
struct secret *sealing_find(const struct args *args, struct catalog *catalog, const u8 *key_id,
			    struct envelope *slots);
/* Does nothing in a store that is not encrypted. */
void sealing_remember(struct catalog *catalog, const struct secret *secret);

#endif
