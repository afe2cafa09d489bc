/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A connection to a TPM 2.0.
 *
 * A TPM that is absent or refuses is no reason to die, since a passphrase may
 * still open the disk. So the first failure is kept in @error, and functions
 * that return false or NULL have set it.
 *
 * Everything that is made in the TPM is exempt from its protection against
 * dictionary attacks. There is no password to guess, and a TPM counts each
 * power cut as a wrong guess once a protected object has been used.
 */
#ifndef VDISKCTL_KEY_TPM_H
#define VDISKCTL_KEY_TPM_H

#include <tss2/tss2_esys.h>

#include "cli/cli.h"

#define DEFAULT_TPM	"/dev/tpmrm0"
#define TPM_MAX_HANDLES	6

/* Commands take three sessions, and few need any. */
#define NONE		ESYS_TR_NONE

struct tpm {
	const char *name;
	char *error;
	TSS2_TCTI_CONTEXT *tcti;
	ESYS_CONTEXT *esys;
	ESYS_TR loaded[TPM_MAX_HANDLES];
	unsigned int nr_loaded;
};

/* @name is a device, a TCTI such as "swtpm:path=SOCKET", or NULL for the default. */
bool tpm_open(struct tpm *tpm, const char *name);
/* Also after tpm_open() has failed. Returns the error, for the caller to free, or NULL. */
char *tpm_close(struct tpm *tpm);

/* Returns false. */
bool tpm_fail(struct tpm *tpm, const char *format, ...) __printf(2, 3);
/* Whether @rc is success. */
bool tpm_did(struct tpm *tpm, const char *action, TSS2_RC rc);
/* The same for a command that has loaded @handle, which tpm_close() then flushes. */
bool tpm_loaded(struct tpm *tpm, const char *action, const ESYS_TR *handle, TSS2_RC rc);
/* Flushes what was loaded last. */
void tpm_unload(struct tpm *tpm);

/* @rc without the number of the handle, session or parameter that it is about. */
static inline TSS2_RC tpm_cause(TSS2_RC rc)
{
	return rc & TPM2_RC_FMT1 ? rc & ~(TPM2_RC_N_MASK | TPM2_RC_P) : rc;
}

#endif
