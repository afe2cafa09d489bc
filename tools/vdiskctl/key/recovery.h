/* SPDX-License-Identifier: GPL-2.0 */
/* Recovery keys: 200 random bits, in a form that survives being copied from paper. */
#ifndef VDISKCTL_KEY_RECOVERY_H
#define VDISKCTL_KEY_RECOVERY_H

#include "secret.h"

struct secret *recovery_generate(void);
/* The recovery key that @typed stands for, as it was printed, or NULL if it is none. */
struct secret *recovery_parse(const struct secret *typed);
/* Puts the key alone on standard output, and says on standard error what it is. */
void recovery_print(const struct secret *key, const char *store);

#endif
