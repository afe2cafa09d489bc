// SPDX-License-Identifier: GPL-2.0
/* The key of an existing store: getting it, and keeping its slots and its anchor in order. */
#include "options.h"
#include "store-key.h"
#include "unlock.h"

const struct command_option key_unlock_options[] = {
	KEY_FILE_OPTION,
	TPM_OPTION,
	ANCHOR_OPTION,
	ALLOW_ROLLBACK_OPTION,
	{}
};

struct store_key *store_key_new(struct secret *secret)
{
	struct store_key *key = xzalloc(sizeof(*key));

	key->secret = secret;
	return key;
}

/* Whoever holds the devices can put a store there that needs no key. */
void refuse_key_options(const struct args *args, const char *name, const char *what)
{
	static const char *const options[] = { "key-file", "anchor" };

	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		if (arg_given(args, options[i]))
			die("%s: is %s, yet --%s was given; leave that out only if you are sure that the store was not replaced",
			    name, what, options[i]);
}

static void note_bad_copies(struct store_key *key, const struct key_areas *areas,
			    const struct envelope *current)
{
	for (unsigned int i = 0; i < areas->nr_copies; i++) {
		const struct key_copy *copy = &areas->copies[i];

		if (!current || copy->envelope != current)
			key->bad[key->nr_bad++] = (struct bad_copy){
				.path = xstrdup(copy->member->file->vd.name),
				.far = copy->member->id.far,
				.number = copy->number,
			};
	}
	if (current)
		key->envelope = memcpy(xalloc_blocks(ENVELOPE_BLOCKS), current, sizeof(*current));
}

static void read_anchor(struct store_key *key, const struct args *args,
			const struct members *members)
{
	key->place = anchor_place(arg_string(args, "anchor"), arg_string(args, "tpm"));
	key->accept_rollback = arg_given(args, "allow-rollback");
	key->report_rollback = arg_choice(args, "policy", 0);
	if (!key->place)
		return;
	key->has_anchor = anchor_read(key->place, &key->anchor);
	if (key->has_anchor && !key->accept_rollback &&
	    memcmp(key->anchor.uuid, members->id.uuid, VD_UUID_SIZE))
		die("%s: is not the store %s that the anchor %s describes; if no disk was swapped, give this one its own anchor, or take that one over with --allow-rollback",
		    members->name, uuid_text(key->anchor.uuid).s, key->place->name);
}

struct store_key *key_unlock(const struct args *args, struct members *members)
{
	enum key_source source = key_source(members);
	struct unlocked unlocked;
	struct key_areas *areas;
	struct store_key *key;

	if (source == KEY_NONE) {
		refuse_key_options(args, members->name, "not encrypted");
		return NULL;
	}
	if (source == KEY_SCRATCH)
		die("%s: is a scratch store, whose key is gone; it can only be opened, empty",
		    members->name);

	key = store_key_new(NULL);
	areas = areas_read(members);
	read_anchor(key, args, members);
	unlocked = unlock_areas(args, areas);
	warn_of_weak_slots(members->name, unlocked.slots);
	swap(key->secret, unlocked.key);
	note_bad_copies(key, areas, unlocked.authentic ? unlocked.envelope : NULL);
	unlocked_free(&unlocked);
	areas_free(areas);
	if (key->place && !key->has_anchor)
		warning("%s: holds no anchor, so nothing is checked; a writable open makes the first",
			key->place->name);
	return key;
}

void key_open_params(struct store_key *key, struct vd_open_params *params)
{
	if (!key)
		return;
	params->key = key->secret->data;
	params->anchor = key->has_anchor ? &key->anchor : NULL;
	params->allow_rollback = key->accept_rollback || key->report_rollback;
}

bool store_key_may_anchor(const struct store_key *key, const char *name, bool rolled_back)
{
	if (!key->place)
		return false;
	if (!rolled_back || key->accept_rollback)
		return true;
	warning("%s: was rolled back, and fails the anchor %s; to accept that, open it with --allow-rollback",
		name, key->place->name);
	return false;
}

void key_store_stopped(struct store_key *key, struct vd_store *store)
{
	struct vd_status status;
	char *cause;
	int r;

	if (!key)
		return;
	vd_store_status(store, &status);
	if (!store_key_may_anchor(key, uuid_text(status.uuid).s, status.rolled_back))
		return;
	r = vd_store_anchor(store, &key->anchor);
	cause = r ? xstrdup(strerror(-r)) : anchor_write(key->place, &key->anchor);
	if (cause)
		die("%s: cannot move the anchor: %s; the next open does", key->place->name, cause);
	key->has_anchor = true;
}

unsigned int key_bad_copies(const struct store_key *key)
{
	return key ? key->nr_bad : 0;
}

static bool mend_copy(const struct bad_copy *bad, const struct envelope *envelope)
{
	struct member member = { .id.far = bad->far };
	struct vd_error err;
	int r = file_device_try_open(bad->path, ACCESS_UPDATE, &member.file, &err);

	if (!r) {
		r = area_write(&member, bad->number, envelope);
		file_device_close(member.file);
	}
	if (r)
		warning("%s: cannot repair a copy of the key slots: %s; check the device",
			bad->path,
			strerror(-r));
	return !r;
}

void key_mend_copies(struct store_key *key)
{
	unsigned int left = 0;

	if (!key || !key->envelope)
		return;
	for (unsigned int i = 0; i < key->nr_bad; i++) {
		if (mend_copy(&key->bad[i], key->envelope))
			free(key->bad[i].path);
		else
			key->bad[left++] = key->bad[i];
	}
	key->nr_bad = left;
}

void key_copy_slots(const struct members *members, const struct member *to)
{
	struct key_areas *areas;
	unsigned int count;

	if (key_source(members) != KEY_IN_SLOTS)
		return;
	areas = areas_read(members);
	count = areas_candidates(areas);
	/* The device that is being replaced may have the only copy that still opens. */
	for (unsigned int i = 0; !areas->nr_intact && i < areas->nr_copies; i++)
		if (!areas->copies[i].envelope)
			die("%s: its key slots cannot be read, and no other copy is intact; try again, or close the disk and use 'vdiskctl key restore'",
			    areas->copies[i].member->file->vd.name);
	if (!areas->nr_intact)
		warning("%s: every copy of the key slots is damaged, and is copied as it is; close the disk, and use 'vdiskctl key restore' or 'vdiskctl key add'",
			members->name);
	for (unsigned int number = 0; count && number < 2; number++) {
		/* Without the key, there is no telling which damaged copy still opens. */
		unsigned int index = areas->nr_intact ? 0 : number % count;
		int r = area_write(to, number, areas->envelopes[index]);

		if (r)
			die("%s: cannot write the key slots: %s; check the device",
			    to->file->vd.name, strerror(-r));
	}
	areas_free(areas);
}

void key_level_slots(const struct members *members)
{
	struct key_areas *areas;

	if (key_source(members) != KEY_IN_SLOTS)
		return;
	areas = areas_read(members);
	if (!areas->nr_intact)
		refuse_lost_slots(members->name);
	for (const struct key_copy *copy = areas->copies; copy < areas->copies + areas->nr_copies;
	     copy++)
		if (copy->envelope != areas->envelopes[0] &&
		    area_write(copy->member, copy->number, areas->envelopes[0]))
			warning("%s: cannot repair a copy of the key slots; save them with 'vdiskctl key backup' before a device leaves",
				copy->member->file->vd.name);
	areas_free(areas);
}

void key_free(struct store_key *key)
{
	if (!key)
		return;
	secret_free(key->secret);
	free(key->envelope);
	while (key->nr_bad)
		free(key->bad[--key->nr_bad].path);
	anchor_place_free(key->place);
	free(key);
}
