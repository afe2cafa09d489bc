/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Sealing a slot's secret to a TPM. The sealed object lives in the slot's
 * token; nothing stays in the TPM. Its parent is the TPM's storage root key,
 * which the TPM derives anew each time. Secrets cross the bus encrypted.
 *
 * An object that was sealed for another TPM is a duplicate, encrypted to a parent
 * there. Whoever may use that parent can have TPM2_Rewrap decrypt the duplicate,
 * whatever the object's own policy says. So its parent is a second primary key,
 * the guard, which can only be used while the PCRs have the sealed values.
 */
#ifndef VDISKCTL_KEY_SEAL_H
#define VDISKCTL_KEY_SEAL_H

#include "pcrs.h"
#include "secret.h"

/* A TPM, and the state in which it may unseal. */
struct seal_target {
	TPMS_ECC_POINT parent;	/* the storage root key, which also tells TPMs apart */
	TPMS_ECC_POINT guard;	/* empty unless it is the target of a migration */
	struct pcrs pcrs;
};

static inline bool has_guard(const struct seal_target *target)
{
	return target->guard.x.size;
}

/* Tokens and migration requests both hold a target. */
void seal_target_to_json(const struct seal_target *target, struct json_object *object);
bool seal_target_from_json(struct seal_target *target, struct json_object *object);
bool same_tpm(const struct seal_target *a, const struct seal_target *b);
/* Whether the token holds a duplicate without a guard, which its TPM reveals in any state. */
bool seal_is_weak(struct json_object *token);

struct sealer {
	struct tpm tpm;
	ESYS_TR root;
	TPMS_ECC_POINT root_point;
};

/* Whatever it returns, end with tpm_close(&sealer->tpm). */
bool sealer_open(struct sealer *sealer, const char *name);
bool sealer_is(const struct sealer *sealer, const struct seal_target *target);
/* This TPM, as it is now. */
bool sealer_target(struct sealer *sealer, u32 pcrs, struct seal_target *target);
/* Gives a target of this TPM its guard, so that another TPM can seal for it. */
bool sealer_add_guard(struct sealer *sealer, struct seal_target *target);

/* Returns the token. If @target is another TPM, this one duplicates the object for it. */
struct json_object *seal(struct sealer *sealer, const struct seal_target *target,
			 const struct secret *secret);
struct secret *unseal(struct sealer *sealer, struct json_object *token);

#endif
