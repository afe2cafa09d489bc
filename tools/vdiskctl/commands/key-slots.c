// SPDX-License-Identifier: GPL-2.0
/* key add, remove, list and erase. */
#include "commands.h"
#include "key/change.h"
#include "key/new-slot.h"
#include "key/options.h"
#include "key/seal.h"

static int run_add(const struct args *args)
{
	struct key_areas *areas;
	struct unlocked unlocked;
	struct new_slot new;
	const char *name;

	if (arg_given(args, "recovery") && arg_given(args, "new-key-file"))
		die_usage("--recovery and --new-key-file: add one key at a time");
	areas = key_areas_open(args, ACCESS_WRITE);
	name = areas->members->name;
	unlocked = unlock_areas(args, areas);
	new = arg_given(args, "recovery") ? new_recovery_slot() :
					    new_slot_from_user(args, "new-key-file", name);
	new_slot_add(&new, unlocked.slots, unlocked.key, name);
	key_areas_commit(areas, &unlocked);
	unlocked_free(&unlocked);
	key_areas_close(areas);
	return 0;
}

static const struct command_option add_options[] = {
	{ "new-key-file", "FILE",
	  "The key file to add; by default, you are asked for a passphrase" },
	{ "recovery", NULL, "Generate a recovery key, and print it" },
	ITER_TIME_OPTION,
	PBKDF_MEMORY_OPTION,
	{}
};

const struct command key_add_command = {
	.name = "key add",
	.operands = "DEVICE...",
	.summary = "Add a passphrase, a key file or a recovery key",
	.example = "vdiskctl key add --recovery /dev/sdb /dev/sdc",
	.options = { add_options, key_access_options, key_degraded_options },
	.run = run_add,
};

/* A bit for each slot that the user's secret opens. The same one may have been added twice. */
static unsigned int slots_opened(const struct unlocked *unlocked)
{
	unsigned int opened = 1U << unlocked->slot;

	for (int slot = 0; unlocked->given && slot < MAX_SLOTS; slot++)
		if (slot != unlocked->slot && slot_takes(unlocked->slots, slot, unlocked->given))
			opened |= 1U << slot;
	return opened;
}

static int run_remove(const struct args *args)
{
	int slot = arg_number(args, "slot", 0, MAX_SLOTS - 1, 0);
	unsigned int opened, doomed;
	struct key_areas *areas;
	struct unlocked unlocked;
	const char *name;

	if (!arg_given(args, "slot") && !arg_given(args, "key-file"))
		die_usage("key remove: say which key, with --slot or --key-file");
	areas = key_areas_open(args, ACCESS_WRITE);
	name = areas->members->name;
	unlocked = unlock_areas(args, areas);
	opened = slots_opened(&unlocked);
	if (!arg_given(args, "slot"))
		slot = unlocked.slot;
	doomed = arg_given(args, "slot") ? 1U << slot : opened;
	if (slot_kind(unlocked.slots, slot) == SLOT_FREE)
		die("%s: key slot %d is not in use; see 'vdiskctl key list'", name, slot);
	if (!unlocked.authentic && slot == unlocked.slot)
		die("%s: slot %d may be the only one that is not damaged; add another key first",
		    name, slot);

	for (int each = 0; each < MAX_SLOTS; each++)
		if (doomed & 1U << each)
			slot_remove(unlocked.slots, each);
	if (slots_count(unlocked.slots, SLOT_FREE) + slots_count(unlocked.slots, SLOT_TPM) ==
	    MAX_SLOTS)
		die("%s: slot %d holds the last key that needs no TPM; add another first, or use 'vdiskctl key erase'",
		    name, slot);
	key_areas_commit(areas, &unlocked);
	if ((doomed & opened) && (opened & ~doomed))
		warning("%s: slot %d is empty, but its key still opens slot %d; leave out --slot to remove the key from all",
			name, slot, __builtin_ctz(opened & ~doomed));
	if (!members_complete(areas->members))
		warning("%s: the key still opens the missing devices by themselves; open the disk with them once they are back",
			name);
	unlocked_free(&unlocked);
	key_areas_close(areas);
	return 0;
}

static const struct command_option remove_options[] = {
	{ "slot", "N", "The slot to empty; by default, every slot that --key-file opens" },
	{}
};

const struct command key_remove_command = {
	.name = "key remove",
	.operands = "DEVICE...",
	.summary = "Empty a key slot",
	.example = "vdiskctl key remove --slot 0 /dev/sdb /dev/sdc",
	.options = { remove_options, key_access_options, key_degraded_options },
	.run = run_remove,
};

static u32 sealed_pcrs(const struct slots *slots, int slot)
{
	struct pcrs pcrs;

	return pcrs_from_json(&pcrs, slot_token(slots, slot)) ? pcrs.mask : 0;
}

static void list_as_json(const struct slots *slots)
{
	struct json_object *list = json_object_new_array(), *entry, *pcrs;

	for (int slot = 0; slot < MAX_SLOTS; slot++) {
		if (slot_kind(slots, slot) == SLOT_FREE)
			continue;
		entry = json_append_object(list);
		json_set_u64(entry, "slot", slot);
		json_set_string(entry, "kind", slot_kind_name(slot_kind(slots, slot)));
		json_set_string(entry, "pbkdf", slot_kdf(slots, slot));
		if (slot_kind(slots, slot) == SLOT_TPM)
			json_set_bool(entry, "weak", seal_is_weak(slot_token(slots, slot)));
		pcrs = json_set_array(entry, "pcrs");
		for (unsigned int pcr = 0; pcr < NR_PCRS; pcr++)
			if (sealed_pcrs(slots, slot) & 1U << pcr)
				json_object_array_add(pcrs, json_object_new_int(pcr));
	}
	json_print(list);
}

static void list_as_text(const struct slots *slots)
{
	print_line("SLOT  KIND        PBKDF     PCRS");
	for (int slot = 0; slot < MAX_SLOTS; slot++) {
		char *pcrs = pcrs_text(sealed_pcrs(slots, slot));

		if (slot_kind(slots, slot) != SLOT_FREE)
			print_line("%-5d %-11s %-9s %s", slot, slot_kind_name(slot_kind(slots, slot)),
				   slot_kdf(slots, slot), *pcrs ? pcrs : "-");
		free(pcrs);
	}
}

static int run_list(const struct args *args)
{
	struct key_areas *areas = key_areas_open(args, ACCESS_PEEK);
	const struct members *members = areas->members;
	struct slots *slots = NULL;

	for (unsigned int i = 0; !slots && i < areas_candidates(areas); i++)
		slots = slots_load(members->name, members->id.original_uuid, areas->envelopes[i]);
	if (!slots)
		refuse_lost_slots(members->name);
	if (arg_given(args, "json"))
		list_as_json(slots);
	else
		list_as_text(slots);
	warn_of_weak_slots(members->name, slots);
	slots_free(slots);
	key_areas_close(areas);
	return 0;
}

const struct command key_list_command = {
	.name = "key list",
	.operands = "DEVICE...",
	.summary = "List the key slots that are in use",
	.example = "vdiskctl key list /dev/sdb",
	.options = { json_options },
	.run = run_list,
};

static int run_erase(const struct args *args)
{
	struct key_areas *areas = key_areas_open(args, ACCESS_WRITE);
	const struct members *members = areas->members;

	confirm(args, "%s: without its keys, the %s disk %s and its snapshots are lost for good",
		members->name, size_text(members->id.size).s, uuid_text(members->id.uuid).s);
	areas_erase(areas);
	key_areas_close(areas);
	return 0;
}

const struct command key_erase_command = {
	.name = "key erase",
	.operands = "DEVICE...",
	.summary = "Destroy all key slots, which makes every disk in the store unreadable",
	.example = "vdiskctl key erase /dev/sdb /dev/sdc",
	.options = { yes_options, key_degraded_options },
	.run = run_erase,
};
