// SPDX-License-Identifier: GPL-2.0
#include "area.h"
#include "key.h"

/* Takes over @envelope, and returns it or an equal one. */
static const struct envelope *remember(struct key_areas *areas, struct envelope *envelope)
{
	struct envelope **list = areas->envelopes;
	unsigned int at;

	for (at = 0; at < areas->nr_envelopes; at++) {
		if (!memcmp(list[at], envelope, sizeof(*envelope))) {
			free(envelope);
			return list[at];
		}
	}
	if (envelope_intact(envelope) &&
	    !memcmp(envelope->label.uuid, areas->members->id.original_uuid, VD_UUID_SIZE)) {
		at = areas->nr_intact++;
		while (at && envelope_sequence(list[at - 1]) < envelope_sequence(envelope))
			at--;
	}
	memmove(list + at + 1, list + at, (areas->nr_envelopes++ - at) * sizeof(*list));
	list[at] = envelope;
	return envelope;
}

static void read_copy(struct key_areas *areas, const struct member *member, unsigned int number)
{
	struct key_copy *copy = &areas->copies[areas->nr_copies++];
	struct envelope *envelope = NULL;

	copy->member = member;
	copy->number = number;
	for (unsigned int try = 0; try < AREA_TRIES; try++) {
		struct envelope *read = xalloc_blocks(ENVELOPE_BLOCKS);

		if (!area_io_read(member, VD_KIND_KEYS, number, ENVELOPE_BLOCKS, read, try))
			swap(envelope, read);
		free(read);
		if (envelope && envelope_intact(envelope))
			break;
	}
	if (envelope)
		copy->envelope = remember(areas, envelope);
}

struct key_areas *areas_read(const struct members *members)
{
	struct key_areas *areas = xzalloc(sizeof(*areas));

	areas->members = members;
	for (unsigned int number = 0; number < 2; number++)
		for (unsigned int i = 0; i < members->count; i++)
			if (members->list[i].recognised)
				read_copy(areas, &members->list[i], number);
	return areas;
}

void areas_free(struct key_areas *areas)
{
	for (unsigned int i = 0; i < areas->nr_envelopes; i++)
		free(areas->envelopes[i]);
	free(areas);
}

enum key_source key_source(const struct members *members)
{
	bool encrypted = false, scratch = true;
	struct key_areas *areas;

	for (unsigned int i = 0; i < members->count; i++) {
		const struct member *member = &members->list[i];

		if (member->recognised && !member->id.joining) {
			encrypted |= member->id.cipher != VD_CIPHER_NONE;
			scratch &= !!(member->id.flags & VD_FLAG_SCRATCH);
		}
	}
	if (!encrypted || !scratch)
		return encrypted ? KEY_IN_SLOTS : KEY_NONE;

	areas = areas_read(members);
	for (unsigned int i = 0; i < areas->nr_envelopes; i++)
		scratch &= !envelope_intact(areas->envelopes[i]);
	areas_free(areas);
	return scratch ? KEY_SCRATCH : KEY_IN_SLOTS;
}

unsigned int areas_candidates(const struct key_areas *areas)
{
	if (areas->nr_intact)
		return areas->nr_intact;
	for (unsigned int i = 0; i < areas->nr_envelopes; i++)
		if (le64_to_cpu(areas->envelopes[i]->label.magic) == ERASED_MAGIC)
			die("%s: its keys were erased; only 'vdiskctl key restore' can bring them back",
			    areas->members->name);
	return areas->nr_envelopes;
}

int area_write(const struct member *member, unsigned int number, const struct envelope *envelope)
{
	return area_io_write(member, VD_KIND_KEYS, number, ENVELOPE_BLOCKS, envelope);
}

static void replace_copy(const struct key_copy *copy, const struct envelope *envelope)
{
	int r = area_write(copy->member, copy->number, envelope);

	if (r)
		die("%s: cannot write the key slots: %s; keep the old and the new key, and try again, with --degraded in place of this device if it has failed",
		    copy->member->file->vd.name, strerror(-r));
}

void areas_replace(const struct key_areas *areas, const struct envelope *current,
		   const struct envelope *envelope)
{
	const struct key_copy *copy, *end = areas->copies + areas->nr_copies;

	for (copy = areas->copies; copy < end; copy++)
		if (copy->envelope != current)
			replace_copy(copy, envelope);
	for (copy = areas->copies; copy < end; copy++)
		if (copy->envelope == current)
			replace_copy(copy, envelope);
}

void areas_erase(const struct key_areas *areas)
{
	struct envelope *blank = xalloc_blocks(ENVELOPE_BLOCKS);
	const char *failed = NULL;
	int error = 0;

	blank->label.magic = cpu_to_le64(ERASED_MAGIC);
	for (unsigned int i = 0; i < areas->nr_copies; i++) {
		const struct key_copy *copy = &areas->copies[i];
		int r = area_write(copy->member, copy->number, blank);

		if (r) {
			failed = copy->member->file->vd.name;
			error = r;
		}
	}
	if (failed)
		die("%s: cannot erase the key slots: %s; they may survive there, so destroy this device",
		    failed, strerror(-error));
	free(blank);
}
