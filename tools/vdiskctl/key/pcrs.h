/* SPDX-License-Identifier: GPL-2.0 */
/* A choice of PCRs in the SHA-256 bank, and their values. */
#ifndef VDISKCTL_KEY_PCRS_H
#define VDISKCTL_KEY_PCRS_H

#include "tpm.h"

#define NR_PCRS		24
#define DEFAULT_PCRS	(1U << 7)	/* the state of Secure Boot */
#define RESETTABLE_PCRS	(1U << 16 | 1U << 23)	/* by any program, on a PC's TPM */

struct pcrs {
	u32 mask;
	u8 values[NR_PCRS][TPM2_SHA256_DIGEST_SIZE];
};

/* The mask for "0,2,7" or "0+2+7", or 0. */
u32 pcrs_parse(const char *text);
char *pcrs_text(u32 mask);

bool pcrs_read(struct tpm *tpm, u32 mask, struct pcrs *pcrs);
/* The mask of those in @a that have another value in @b. */
u32 pcrs_differing(const struct pcrs *a, const struct pcrs *b);
/* Whether any program can give them these values: none has a measurement that it must keep. */
bool pcrs_unused(const struct pcrs *pcrs);
/* Makes the policy of @session demand these values. */
bool pcrs_demand(struct tpm *tpm, ESYS_TR session, const struct pcrs *pcrs);

/* As the member "pcrs" of @object. */
void pcrs_to_json(const struct pcrs *pcrs, struct json_object *object);
bool pcrs_from_json(struct pcrs *pcrs, struct json_object *object);

#endif
