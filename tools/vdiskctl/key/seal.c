// SPDX-License-Identifier: GPL-2.0
#include <openssl/sha.h>
#include <tss2/tss2_mu.h>

#include "seal.h"

#define POINT_SIZE	32

struct sealed {
	TPM2B_PUBLIC public;
	TPM2B_PRIVATE private;
	TPM2B_ENCRYPTED_SECRET seed;	/* of a duplicate; otherwise empty */
};

static const TPMT_SYM_DEF_OBJECT no_inner_wrapper = { .algorithm = TPM2_ALG_NULL };
static const TPML_PCR_SELECTION no_creation_pcrs;

static const TPM2B_PUBLIC root_template = {
	.publicArea = {
		.type = TPM2_ALG_ECC,
		.nameAlg = TPM2_ALG_SHA256,
		.objectAttributes = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT |
				    TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_USERWITHAUTH |
				    TPMA_OBJECT_NODA | TPMA_OBJECT_RESTRICTED | TPMA_OBJECT_DECRYPT,
		.parameters.eccDetail = {
			.symmetric = {
				.algorithm = TPM2_ALG_AES,
				.keyBits.aes = 128,
				.mode.aes = TPM2_ALG_CFB,
			},
			.scheme.scheme = TPM2_ALG_NULL,
			.curveID = TPM2_ECC_NIST_P256,
			.kdf.scheme = TPM2_ALG_NULL,
		},
	},
};

static void point_to_json(const TPMS_ECC_POINT *point, struct json_object *object, const char *key)
{
	struct json_object *json = json_set_object(object, key);

	json_set_hex(json, "x", point->x.buffer, point->x.size);
	json_set_hex(json, "y", point->y.buffer, point->y.size);
}

static bool point_from_json(TPMS_ECC_POINT *point, struct json_object *object, const char *key)
{
	struct json_object *json = json_get(object, key, json_type_object);

	point->x.size = hex_decode(json_get_string(json, "x"), point->x.buffer, POINT_SIZE);
	point->y.size = hex_decode(json_get_string(json, "y"), point->y.buffer, POINT_SIZE);
	return point->x.size && point->y.size;
}

void seal_target_to_json(const struct seal_target *target, struct json_object *object)
{
	point_to_json(&target->parent, object, "parent");
	if (has_guard(target))
		point_to_json(&target->guard, object, "guard");
	pcrs_to_json(&target->pcrs, object);
}

bool seal_target_from_json(struct seal_target *target, struct json_object *object)
{
	if (!point_from_json(&target->guard, object, "guard") &&
	    json_object_object_get_ex(object, "guard", NULL))
		return false;
	return point_from_json(&target->parent, object, "parent") &&
	       pcrs_from_json(&target->pcrs, object);
}

bool seal_is_weak(struct json_object *token)
{
	return json_get_string(token, "seed") && !json_get(token, "guard", json_type_object);
}

static void sealed_to_json(const struct sealed *sealed, struct json_object *token)
{
	u8 public[sizeof(sealed->public)];
	size_t size = 0;

	Tss2_MU_TPM2B_PUBLIC_Marshal(&sealed->public, public, sizeof(public), &size);
	json_set_hex(token, "public", public, size);
	json_set_hex(token, "private", sealed->private.buffer, sealed->private.size);
	if (sealed->seed.size)
		json_set_hex(token, "seed", sealed->seed.secret, sealed->seed.size);
}

static bool sealed_from_json(struct sealed *sealed, struct json_object *token)
{
	u8 public[sizeof(sealed->public)];
	size_t size = hex_decode(json_get_string(token, "public"), public, sizeof(public));

	memset(sealed, 0, sizeof(*sealed));
	sealed->private.size = hex_decode(json_get_string(token, "private"), sealed->private.buffer,
					  sizeof(sealed->private.buffer));
	sealed->seed.size = hex_decode(json_get_string(token, "seed"), sealed->seed.secret,
				       sizeof(sealed->seed.secret));
	return sealed->private.size &&
	       !Tss2_MU_TPM2B_PUBLIC_Unmarshal(public, size, NULL, &sealed->public);
}

/* The session's key is agreed with the root key, so a listener on the bus lacks it. */
static bool start_session(struct sealer *sealer, TPM2_SE type, TPMA_SESSION encryption,
			  ESYS_TR *session)
{
	static const TPMT_SYM_DEF aes = {
		.algorithm = TPM2_ALG_AES,
		.keyBits.aes = 128,
		.mode.aes = TPM2_ALG_CFB,
	};
	ESYS_TR salt = encryption ? sealer->root : NONE;
	const char *action = "start a session";
	struct tpm *tpm = &sealer->tpm;

	return tpm_loaded(tpm, action, session,
			  Esys_StartAuthSession(tpm->esys, salt, NONE, NONE, NONE, NONE, NULL,
						type, &aes, TPM2_ALG_SHA256, session)) &&
	       tpm_did(tpm, action,
		       Esys_TRSess_SetAttributes(tpm->esys, *session,
						 encryption | TPMA_SESSION_CONTINUESESSION, 0xff));
}

static bool derive_key(struct tpm *tpm, const TPM2B_PUBLIC *template, ESYS_TR *key,
		       TPMS_ECC_POINT *point)
{
	static const TPM2B_SENSITIVE_CREATE no_password;
	TPM2B_PUBLIC *public;

	if (!tpm_loaded(tpm, "derive its storage key", key,
			Esys_CreatePrimary(tpm->esys, ESYS_TR_RH_OWNER,
					   ESYS_TR_PASSWORD, NONE, NONE, &no_password, template,
					   NULL, &no_creation_pcrs, key, &public, NULL, NULL, NULL)))
		return false;
	*point = public->publicArea.unique.ecc;
	Esys_Free(public);
	return true;
}

bool sealer_open(struct sealer *sealer, const char *name)
{
	return tpm_open(&sealer->tpm, name) &&
	       derive_key(&sealer->tpm, &root_template, &sealer->root, &sealer->root_point);
}

static bool same_coordinate(const TPM2B_ECC_PARAMETER *a, const TPM2B_ECC_PARAMETER *b)
{
	return a->size == b->size && !memcmp(a->buffer, b->buffer, a->size);
}

static bool same_point(const TPMS_ECC_POINT *a, const TPMS_ECC_POINT *b)
{
	return same_coordinate(&a->x, &b->x) && same_coordinate(&a->y, &b->y);
}

bool same_tpm(const struct seal_target *a, const struct seal_target *b)
{
	return same_point(&a->parent, &b->parent);
}

bool sealer_is(const struct sealer *sealer, const struct seal_target *target)
{
	return same_point(&sealer->root_point, &target->parent);
}

bool sealer_target(struct sealer *sealer, u32 pcrs, struct seal_target *target)
{
	*target = (struct seal_target){ .parent = sealer->root_point };
	return pcrs_read(&sealer->tpm, pcrs, &target->pcrs);
}

struct policy {
	TPM2B_DIGEST fixed;
	TPM2B_DIGEST moving;
	TPML_DIGEST branches;	/* of @moving */
};

/* A primary key is derived from its whole template, so a laxer one gives another key. */
static TPM2B_PUBLIC guard_template(const struct policy *policy)
{
	TPM2B_PUBLIC template = root_template;

	template.publicArea.objectAttributes &= ~TPMA_OBJECT_USERWITHAUTH;
	template.publicArea.objectAttributes |= TPMA_OBJECT_ADMINWITHPOLICY;
	template.publicArea.authPolicy = policy->fixed;
	return template;
}

/* The key that a duplicate for @target is encrypted to. Needs only @policy->fixed. */
static TPM2B_PUBLIC parent_public(const struct seal_target *target, const struct policy *policy)
{
	TPM2B_PUBLIC public = has_guard(target) ? guard_template(policy) : root_template;

	public.publicArea.unique.ecc = has_guard(target) ? target->guard : target->parent;
	return public;
}

/* A TPM names an object by an algorithm, and the hash of its public area. */
static TPM2B_NAME name_of(const TPM2B_PUBLIC *public)
{
	u8 area[sizeof(*public)];
	size_t size = 0, at = 0;
	TPM2B_NAME name;

	Tss2_MU_TPMT_PUBLIC_Marshal(&public->publicArea, area, sizeof(area), &size);
	Tss2_MU_UINT16_Marshal(TPM2_ALG_SHA256, name.name, sizeof(name.name), &at);
	SHA256(area, size, name.name + at);
	name.size = at + SHA256_DIGEST_LENGTH;
	return name;
}

/*
 * An object that stays in its TPM has the policy "these PCR values". One that
 * moves has "these PCR values, or duplication to this parent". The second
 * branch gives nothing away afterwards: it leads only to where the object is.
 */

static bool demand_parent(struct tpm *tpm, ESYS_TR session, const struct seal_target *target,
			  const struct policy *policy, const TPM2B_NAME *object)
{
	TPM2B_PUBLIC public = parent_public(target, policy);
	TPM2B_NAME parent = name_of(&public);

	return tpm_did(tpm, "apply a duplication policy",
		       Esys_PolicyDuplicationSelect(tpm->esys, session, NONE, NONE, NONE, object,
						    &parent, TPM2_NO));
}

static bool demand_either(struct tpm *tpm, ESYS_TR session, const TPML_DIGEST *branches)
{
	return tpm_did(tpm, "join two policies",
		       Esys_PolicyOR(tpm->esys, session, NONE, NONE, NONE, branches));
}

/* Also makes the session ready for another policy. */
static bool take_digest(struct tpm *tpm, ESYS_TR trial, TPM2B_DIGEST *digest)
{
	const char *action = "compute a policy";
	TPM2B_DIGEST *result;

	if (!tpm_did(tpm, action,
		     Esys_PolicyGetDigest(tpm->esys, trial, NONE, NONE, NONE, &result)))
		return false;
	*digest = *result;
	Esys_Free(result);
	return tpm_did(tpm, action, Esys_PolicyRestart(tpm->esys, trial, NONE, NONE, NONE));
}

static bool compute_policy(struct sealer *sealer, const struct seal_target *target,
			   struct policy *policy)
{
	static const TPM2B_NAME any_object;
	struct tpm *tpm = &sealer->tpm;
	ESYS_TR trial;

	policy->branches.count = 2;
	if (!start_session(sealer, TPM2_SE_TRIAL, 0, &trial) ||
	    !pcrs_demand(tpm, trial, &target->pcrs) ||
	    !take_digest(tpm, trial, &policy->fixed))
		return false;
	policy->branches.digests[0] = policy->fixed;
	if (!demand_parent(tpm, trial, target, policy, &any_object) ||
	    !take_digest(tpm, trial, &policy->branches.digests[1]) ||
	    !demand_either(tpm, trial, &policy->branches) ||
	    !take_digest(tpm, trial, &policy->moving))
		return false;
	tpm_unload(tpm);
	return true;
}

static bool derive_guard(struct sealer *sealer, const struct policy *policy, ESYS_TR *guard,
			 TPMS_ECC_POINT *point)
{
	TPM2B_PUBLIC template = guard_template(policy);

	return derive_key(&sealer->tpm, &template, guard, point);
}

bool sealer_add_guard(struct sealer *sealer, struct seal_target *target)
{
	struct policy policy;
	ESYS_TR guard;

	return compute_policy(sealer, target, &policy) &&
	       derive_guard(sealer, &policy, &guard, &target->guard);
}

static bool create_object(struct sealer *sealer, const TPM2B_DIGEST *policy,
			  TPMA_OBJECT attributes, const struct secret *secret,
			  struct sealed *sealed)
{
	TPM2B_PUBLIC template = {
		.publicArea = {
			.type = TPM2_ALG_KEYEDHASH,
			.nameAlg = TPM2_ALG_SHA256,
			.objectAttributes = attributes | TPMA_OBJECT_NODA |
					    TPMA_OBJECT_ADMINWITHPOLICY,
			.authPolicy = *policy,
			.parameters.keyedHashDetail.scheme.scheme = TPM2_ALG_NULL,
		},
	};
	TPM2B_SENSITIVE_CREATE sensitive = { .sensitive.data.size = secret->size };
	struct tpm *tpm = &sealer->tpm;
	TPM2B_PRIVATE *private;
	TPM2B_PUBLIC *public;
	ESYS_TR session;
	TSS2_RC rc;

	if (!start_session(sealer, TPM2_SE_HMAC, TPMA_SESSION_DECRYPT, &session))
		return false;
	memcpy(sensitive.sensitive.data.buffer, secret->data, secret->size);
	rc = Esys_Create(tpm->esys, sealer->root, session, NONE, NONE, &sensitive, &template, NULL,
			 &no_creation_pcrs, &private, &public, NULL, NULL, NULL);
	explicit_bzero(&sensitive, sizeof(sensitive));
	if (!tpm_did(tpm, "seal the key", rc))
		return false;
	*sealed = (struct sealed){ .public = *public, .private = *private };
	Esys_Free(public);
	Esys_Free(private);
	return true;
}

/* A parent, and how its use is authorized. */
struct parent {
	ESYS_TR key;
	ESYS_TR session;
	const struct pcrs *pcrs;	/* that its policy demands, or NULL */
};

static struct parent root_parent(const struct sealer *sealer)
{
	return (struct parent){ sealer->root, ESYS_TR_PASSWORD };
}

/* A policy session forgets its policy each time that it authorizes a command. */
static bool authorize(struct tpm *tpm, const struct parent *parent)
{
	return !parent->pcrs || pcrs_demand(tpm, parent->session, parent->pcrs);
}

static bool load_object(struct tpm *tpm, const struct parent *parent, const struct sealed *sealed,
			ESYS_TR *object)
{
	return authorize(tpm, parent) &&
	       tpm_loaded(tpm, "load the sealed key", object,
			  Esys_Load(tpm->esys, parent->key, parent->session, NONE, NONE,
				    &sealed->private, &sealed->public, object));
}

/* Leaves @sealed encrypted to the target's parent, and to that alone. */
static bool duplicate_object(struct sealer *sealer, const struct seal_target *target,
			     const struct policy *policy, struct sealed *sealed)
{
	TPM2B_PUBLIC public = parent_public(target, policy);
	TPM2B_NAME name = name_of(&sealed->public);
	struct parent root = root_parent(sealer);
	struct tpm *tpm = &sealer->tpm;
	ESYS_TR object, parent, session;
	TPM2B_ENCRYPTED_SECRET *seed;
	TPM2B_PRIVATE *duplicate;

	if (!load_object(tpm, &root, sealed, &object) ||
	    !tpm_loaded(tpm, "load the other TPM's key", &parent,
			Esys_LoadExternal(tpm->esys, NONE, NONE, NONE, NULL, &public,
					  ESYS_TR_RH_OWNER, &parent)) ||
	    !start_session(sealer, TPM2_SE_POLICY, 0, &session) ||
	    !demand_parent(tpm, session, target, policy, &name) ||
	    !demand_either(tpm, session, &policy->branches) ||
	    !tpm_did(tpm, "wrap the key for the other TPM",
		     Esys_Duplicate(tpm->esys, object, parent, session, NONE, NONE, NULL,
				    &no_inner_wrapper, NULL, &duplicate, &seed)))
		return false;
	sealed->private = *duplicate;
	sealed->seed = *seed;
	Esys_Free(duplicate);
	Esys_Free(seed);
	return true;
}

struct json_object *seal(struct sealer *sealer, const struct seal_target *target,
			 const struct secret *secret)
{
	TPMA_OBJECT fixed = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT;
	struct json_object *token;
	struct sealed sealed;
	struct policy policy;
	bool done;

	if (!compute_policy(sealer, target, &policy))
		return NULL;
	if (sealer_is(sealer, target))
		done = create_object(sealer, &policy.fixed, fixed, secret, &sealed);
	else
		done = create_object(sealer, &policy.moving, 0, secret, &sealed) &&
		       duplicate_object(sealer, target, &policy, &sealed);
	if (!done)
		return NULL;

	token = json_object_new_object();
	seal_target_to_json(target, token);
	sealed_to_json(&sealed, token);
	return token;
}

/* Also changes @parent to the target's guard, if it has one. */
static bool import_object(struct sealer *sealer, const struct seal_target *target,
			  const struct policy *policy, struct parent *parent, struct sealed *sealed)
{
	struct tpm *tpm = &sealer->tpm;
	TPM2B_PRIVATE *private;
	TPMS_ECC_POINT point;

	if (has_guard(target)) {
		parent->pcrs = &target->pcrs;
		if (!derive_guard(sealer, policy, &parent->key, &point) ||
		    !start_session(sealer, TPM2_SE_POLICY, 0, &parent->session))
			return false;
	}
	if (!authorize(tpm, parent) ||
	    !tpm_did(tpm, "import the migrated key",
		     Esys_Import(tpm->esys, parent->key, parent->session, NONE, NONE, NULL,
				 &sealed->public, &sealed->private, &sealed->seed,
				 &no_inner_wrapper, &private)))
		return false;
	sealed->private = *private;
	Esys_Free(private);
	return true;
}

/* Only to say what is wrong. It is the TPM that enforces the policy. */
static bool pcrs_unchanged(struct tpm *tpm, const struct pcrs *sealed)
{
	struct pcrs now;
	u32 changed;
	char *list;

	if (!pcrs_read(tpm, sealed->mask, &now))
		return false;
	changed = pcrs_differing(sealed, &now);
	if (!changed)
		return true;
	list = pcrs_text(changed);
	tpm_fail(tpm, "PCR %s changed since the key was sealed", list);
	free(list);
	return false;
}

struct secret *unseal(struct sealer *sealer, struct json_object *token)
{
	struct parent parent = root_parent(sealer);
	struct tpm *tpm = &sealer->tpm;
	struct seal_target target;
	TPM2B_SENSITIVE_DATA *data;
	ESYS_TR object, session;
	struct secret *secret;
	struct sealed sealed;
	struct policy policy;

	if (!seal_target_from_json(&target, token) || !sealed_from_json(&sealed, token)) {
		tpm_fail(tpm, "the sealed key is damaged");
		return NULL;
	}
	if (!pcrs_unchanged(tpm, &target.pcrs) ||
	    (sealed.seed.size && !compute_policy(sealer, &target, &policy)) ||
	    (sealed.seed.size && !import_object(sealer, &target, &policy, &parent, &sealed)) ||
	    !load_object(tpm, &parent, &sealed, &object) ||
	    !start_session(sealer, TPM2_SE_POLICY, TPMA_SESSION_ENCRYPT, &session) ||
	    !pcrs_demand(tpm, session, &target.pcrs) ||
	    (sealed.seed.size && !demand_either(tpm, session, &policy.branches)) ||
	    !tpm_did(tpm, "release the key",
		     Esys_Unseal(tpm->esys, object, session, NONE, NONE, &data)))
		return NULL;

	secret = secret_copy(data->buffer, data->size);
	explicit_bzero(data, sizeof(*data));
	Esys_Free(data);
	return secret;
}
