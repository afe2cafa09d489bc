// SPDX-License-Identifier: GPL-2.0
#include <time.h>

#include "change.h"
#include "options.h"

const struct command_option key_access_options[] = {
	KEY_FILE_OPTION,
	TPM_OPTION,
	{}
};

const struct command_option key_degraded_options[] = {
	{ "degraded", NULL, "Continue without missing devices; they keep their old key slots" },
	{}
};

static bool has_member(const struct members *members, unsigned int number)
{
	for (unsigned int i = 0; i < members->count; i++) {
		const struct member *member = &members->list[i];

		if (member->recognised && member->id.member == number)
			return true;
	}
	return false;
}

bool members_complete(const struct members *members)
{
	for (unsigned int number = 0; number < members->id.nr_members; number++)
		if (members->id.member_sizes[number] && !has_member(members, number))
			return false;
	return true;
}

struct key_areas *key_areas_open(const struct args *args, enum device_access access)
{
	bool degraded = arg_given(args, "degraded");
	struct members *members = members_open(args->operands, args->nr_operands, access, degraded);
	enum key_source source = key_source(members);
	struct vd_error err;

	if (source == KEY_NONE)
		die("%s: is not encrypted, so it has no keys; export it, and import it with --encrypt",
		    members->name);
	if (source == KEY_SCRATCH)
		die("%s: is a scratch store, whose key exists only while it is open", members->name);
	if (access == ACCESS_WRITE &&
	    vd_probe_holder(&members->list->file->vd, &members->id, &err) == -EBUSY)
		die("%s: %s", members->name, err.text);
	if (access == ACCESS_WRITE && !degraded && !members_complete(members))
		die("%s: a device is missing, and would keep its key slots; name all %u, or use --degraded",
		    members->name, identity_count(&members->id));
	return areas_read(members);
}

void key_areas_close(struct key_areas *areas)
{
	members_close((struct members *)areas->members);
	areas_free(areas);
}

/* The clock puts a change after those in copies that are missing or damaged now. */
static u64 next_sequence(const struct envelope *current)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return max_t(u64, now.tv_sec * 1000000ULL + now.tv_nsec / 1000,
		     current ? envelope_sequence(current) + 1 : 1);
}

void key_areas_commit(const struct key_areas *areas, const struct unlocked *unlocked)
{
	const struct secret *key = unlocked->key;
	const struct envelope *current = first_authentic(areas->envelopes, areas->nr_intact, key);
	struct envelope *envelope = slots_save(unlocked->slots);

	envelope_close(envelope, areas->members->id.original_uuid, next_sequence(current), key);
	areas_replace(areas, current ?: unlocked->envelope, envelope);
	free(envelope);
}
