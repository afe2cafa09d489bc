/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the other commands need to know about keys and anchors. Every function
 * that takes a struct store_key accepts NULL, and then does nothing.
 */
#ifndef VDISKCTL_KEY_KEY_H
#define VDISKCTL_KEY_KEY_H

#include "disk/disk.h"

struct store_key;
struct table;

extern const struct command_option key_create_options[];	/* create, import, union */
extern const struct command_option key_unlock_options[];	/* whatever opens a store */
extern const struct command_option key_open_options[];		/* "open" alone, as well */

/*
 * Before anything is written: makes a key, asks for what will protect it, and
 * sets the cipher, key and scratch of @params. NULL without encryption.
 */
struct store_key *key_generate(const struct args *args, struct vd_create_params *params);
/* After vd_create(): writes the key slots. The caller writes the properties afterwards. */
void key_enroll(struct store_key *key, struct members *members);

/* NULL if the store has no key, unless one was given: that is refused. */
struct store_key *key_unlock(const struct args *args, struct members *members);
/*
 * The arguments for opening a clone's parent: of the command's options, only those
 * that find a parent's key, and no command. The caller frees @given.
 */
struct args key_parent_args(const struct args *args);
/* Sets key, anchor and allow_rollback, for a store that runs in vdiskctl. */
void key_open_params(struct store_key *key, struct vd_open_params *params);
/* vdiskctl has written to the store and stopped it. */
void key_store_stopped(struct store_key *key, struct vd_store *store);

/* Makes a scratch store anew, under the key that it returns. NULL for any other store. */
struct store_key *key_renew_scratch(const struct args *args, struct members *members);
/* Hands the key to the kernel, and adds the arguments that name it and the anchor. */
void key_add_to_table(struct store_key *key, struct table *table);
/* The mapped device @name has been opened with that table. */
void key_mapping_opened(struct store_key *key, const char *name);
/* Dies if --key-file or --anchor asks for what the open store has not been checked for. */
void key_check_joining(const struct args *args, const struct mapped *mapped);
/* The mapped device, encrypted or not, is unused and about to be closed. */
void key_mapping_closing(const struct mapped *mapped);

/* How many copies of the key slots are damaged, altered or out of date. */
unsigned int key_bad_copies(const struct store_key *key);
/* Rewrites those it can. Only once the store has accepted the key. */
void key_mend_copies(struct store_key *key);
/* Gives a device that has just been labelled the key slots of @members, if they have any. */
void key_copy_slots(const struct members *members, const struct member *to);

/* Gives every device the newest intact key slots, so that any of them can leave. */
void key_level_slots(const struct members *members);

/* Wipes the key. */
void key_free(struct store_key *key);

#endif
