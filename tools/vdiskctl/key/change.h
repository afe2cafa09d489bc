/* SPDX-License-Identifier: GPL-2.0 */
/* What the "key" commands share. */
#ifndef VDISKCTL_KEY_CHANGE_H
#define VDISKCTL_KEY_CHANGE_H

#include "unlock.h"

extern const struct command_option key_access_options[];	/* --key-file, --tpm */
extern const struct command_option key_degraded_options[];

/* Whether every device of the store is among them. */
bool members_complete(const struct members *members);

/* The keys areas of the command's operands. To write, every device must be there. */
struct key_areas *key_areas_open(const struct args *args, enum device_access access);
void key_areas_close(struct key_areas *areas);

/* Writes the slots to every copy, as the successor of whatever the key authenticates there. */
void key_areas_commit(const struct key_areas *areas, const struct unlocked *unlocked);

#endif
