/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The hook's memory: which mapped devices it has opened, and which domains need them. It lasts
 * until the host reboots. @name is that of a line in vdisktab, and @domain is a UUID.
 */
#ifndef VDISKCTL_LIBVIRT_CLAIMS_H
#define VDISKCTL_LIBVIRT_CLAIMS_H

#include "cli/cli.h"

/* The names that @domain has a claim on. */
struct words claims_of(const char *domain);

/* The functions below need this lock. It is released when the process ends. */
void claims_lock(const char *name);
void claims_unlock(const char *name);

void claim_add(const char *name, const char *domain);
/* Returns whether another domain still has a claim on @name. */
bool claim_drop(const char *name, const char *domain);

void claims_note_opened(const char *name);
/* False if @name is closed, or if anyone else has opened it, even after the hook had. */
bool claims_opened_by_hook(const char *name);

#endif
