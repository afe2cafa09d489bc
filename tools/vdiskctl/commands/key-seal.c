// SPDX-License-Identifier: GPL-2.0
/* key seal and migrate. */
#include "commands.h"
#include "key/change.h"
#include "key/new-slot.h"
#include "key/seal.h"

#define SECRET_SIZE	32
#define REQUEST_TYPE	"dm-vdisk-migration-request"

#define PCRS_OPTION	{ "pcrs", "LIST", "The PCRs that must keep their values, such as 0,2,7" }

/* 0 if there are none. */
static u32 given_pcrs(const struct args *args)
{
	const char *text = arg_string(args, "pcrs");

	if (text && !pcrs_parse(text))
		die_usage("--pcrs: '%s' is not a list of numbers from 0 to %d", text, NR_PCRS - 1);
	return text ? pcrs_parse(text) : 0;
}

static void finish_with_tpm(struct sealer *sealer, const char *object)
{
	if (tpm_close(&sealer->tpm))
		die("%s: %s; nothing was changed", object, sealer->tpm.error);
}

static struct seal_target this_tpm(const struct args *args, u32 pcrs, const char *object)
{
	struct seal_target target = {};
	struct sealer sealer;

	if (sealer_open(&sealer, arg_string(args, "tpm")))
		sealer_target(&sealer, pcrs, &target);
	finish_with_tpm(&sealer, object);
	if (pcrs && pcrs_unused(&target.pcrs))
		warning("%s: nothing has been measured into these PCRs, or any program can reset them, so whatever boots here can unseal the key; choose others with --pcrs",
			object);
	return target;
}

/* Returns the PCRs of the slots that were sealed to the TPM of @target. */
static u32 remove_sealed(struct slots *slots, const struct seal_target *target)
{
	struct seal_target sealed;
	u32 pcrs = 0;

	for (int slot = 0; slot < MAX_SLOTS; slot++) {
		if (slot_kind(slots, slot) == SLOT_TPM &&
		    seal_target_from_json(&sealed, slot_token(slots, slot)) &&
		    same_tpm(&sealed, target)) {
			pcrs |= sealed.pcrs.mask;
			slot_remove(slots, slot);
		}
	}
	return pcrs;
}

/* A TPM can fail and a PCR can change, so there is never a sealed key without a recovery key. */
static void add_sealed(const struct args *args, struct unlocked *unlocked,
		       const struct seal_target *target, const char *name)
{
	struct secret *secret = secret_random(SECRET_SIZE);
	struct json_object *token = NULL;
	struct sealer sealer;

	if (sealer_open(&sealer, arg_string(args, "tpm")))
		token = seal(&sealer, target, secret);
	finish_with_tpm(&sealer, name);
	slot_add(unlocked->slots, SLOT_TPM, unlocked->key, secret, (struct stretching){ 0 }, token);
	secret_free(secret);

	if (!slots_count(unlocked->slots, SLOT_RECOVERY)) {
		struct new_slot recovery = new_recovery_slot();

		new_slot_add(&recovery, unlocked->slots, unlocked->key, name);
	}
}

static int run_seal(const struct args *args)
{
	u32 pcrs = given_pcrs(args), before;
	struct key_areas *areas = key_areas_open(args, ACCESS_WRITE);
	const char *name = areas->members->name;
	struct seal_target target = this_tpm(args, 0, name);
	struct unlocked unlocked = unlock_areas(args, areas);

	if (!pcrs && !unlocked.authentic)
		die("%s: the PCRs on record cannot be trusted; name them with --pcrs", name);
	before = remove_sealed(unlocked.slots, &target);
	target = this_tpm(args, pcrs ?: before ?: DEFAULT_PCRS, name);
	add_sealed(args, &unlocked, &target, name);
	key_areas_commit(areas, &unlocked);
	unlocked_free(&unlocked);
	key_areas_close(areas);
	return 0;
}

static const struct command_option seal_options[] = {
	PCRS_OPTION,
	{}
};

const struct command key_seal_command = {
	.name = "key seal",
	.operands = "DEVICE...",
	.summary = "Let this host's TPM open the disk while its PCRs keep their values",
	.example = "vdiskctl key seal --pcrs 0,7 /dev/sdb /dev/sdc",
	.options = { seal_options, key_access_options, key_degraded_options },
	.run = run_seal,
};

static void write_request(const struct args *args, const char *path)
{
	struct seal_target target = this_tpm(args, given_pcrs(args) ?: DEFAULT_PCRS, path);
	struct json_object *request = json_object_new_object();
	struct sealer sealer;
	char *text;

	if (sealer_open(&sealer, arg_string(args, "tpm")))
		sealer_add_guard(&sealer, &target);
	finish_with_tpm(&sealer, path);
	json_set_string(request, "type", REQUEST_TYPE);
	seal_target_to_json(&target, request);
	text = xasprintf("%s\n", json_object_to_json_string_ext(request, JSON_C_TO_STRING_PRETTY));
	write_new_file(path, text, strlen(text));
	json_object_put(request);
	free(text);
}

static struct seal_target read_request(const char *path)
{
	struct secret *file = secret_read(path);
	char *text = xasprintf("%.*s", (int)file->size, (char *)file->data);
	struct json_object *request = json_tokener_parse(strchrnul(text, '{'));
	struct seal_target target;

	if (!streq(json_get_text(request, "type"), REQUEST_TYPE) ||
	    !seal_target_from_json(&target, request))
		die("%s: is not a migration request; make one on the other host with 'vdiskctl key migrate --request'",
		    path);
	json_object_put(request);
	free(text);
	secret_free(file);
	return target;
}

static void migrate(const struct args *args, const char *path)
{
	struct seal_target there = read_request(path);
	struct key_areas *areas = key_areas_open(args, ACCESS_WRITE);
	const char *name = areas->members->name;
	struct seal_target here = this_tpm(args, 0, name);
	struct unlocked unlocked;

	if (same_tpm(&here, &there))
		die("%s: is a request from this host's own TPM; make it on the other host", path);
	unlocked = unlock_areas(args, areas);
	remove_sealed(unlocked.slots, &there);
	if (!arg_given(args, "keep"))
		remove_sealed(unlocked.slots, &here);
	add_sealed(args, &unlocked, &there, name);
	key_areas_commit(areas, &unlocked);
	if (!has_guard(&there))
		warning("%s: is from an older vdiskctl, so the new slot is weak: that host's TPM gives out the key whatever its PCRs are; upgrade vdiskctl there, and run 'vdiskctl key seal' at once",
			path);
	unlocked_free(&unlocked);
	key_areas_close(areas);
}

static int run_migrate(const struct args *args)
{
	const char *request = arg_string(args, "request"), *to = arg_string(args, "to");

	if (request && !to && !args->nr_operands)
		write_request(args, request);
	else if (to && !request && args->nr_operands && !arg_given(args, "pcrs"))
		migrate(args, to);
	else
		die_usage("key migrate: give --request and --pcrs on the new host, and then --to and the devices on the old");
	return 0;
}

static const struct command_option migrate_options[] = {
	{ "request", "FILE", "On the new host: describe its TPM and PCRs in this file" },
	PCRS_OPTION,
	{ "to", "FILE", "On the old host: wrap the key for the TPM of this request" },
	{ "keep", NULL, "Keep the old host's slot, so that both TPMs can open the disk" },
	{}
};

const struct command key_migrate_command = {
	.name = "key migrate",
	.operands = "[DEVICE...]",
	.summary = "Hand a closed disk over to another host's TPM",
	.example = "vdiskctl key migrate --request new-host.json --pcrs 7\n"
		   "vdiskctl key migrate --to new-host.json /dev/sdb /dev/sdc",
	.options = { migrate_options, key_access_options, key_degraded_options },
	.run = run_migrate,
};
