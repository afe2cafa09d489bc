/* SPDX-License-Identifier: GPL-2.0 */
/* What is behind the struct store_key of key.h. */
#ifndef VDISKCTL_KEY_STORE_KEY_H
#define VDISKCTL_KEY_STORE_KEY_H

#include <keyutils.h>

#include "anchor.h"
#include "area.h"
#include "key.h"

/* A keys area that differs from the slots in force, after its device has been closed. */
struct bad_copy {
	char *path;
	u64 far;
	unsigned int number;
};

struct store_key {
	struct secret *secret;
	key_serial_t in_keyring;	/* or 0 */

	struct envelope *envelope;	/* the slots in force; NULL if no copy is authentic */
	struct bad_copy bad[MAX_KEY_COPIES];
	unsigned int nr_bad;

	struct anchor_place *place;	/* or NULL */
	struct vd_disk_anchor anchor;
	bool has_anchor;
	bool accept_rollback;		/* open, and anchor anew */
	bool report_rollback;		/* open, and leave the anchor as evidence */
};

/* Takes over @secret. */
struct store_key *store_key_new(struct secret *secret);
/* Dies if the user named a key or an anchor for a store that is @what. */
void refuse_key_options(const struct args *args, const char *name, const char *what);
/* Whether the store that was opened with @key may replace its anchor. Warns if it failed it. */
bool store_key_may_anchor(const struct store_key *key, const char *name, bool rolled_back);

#endif
