/* SPDX-License-Identifier: GPL-2.0 */
/* The keys areas of a store: two copies of one envelope on every device. */
#ifndef VDISKCTL_KEY_AREA_H
#define VDISKCTL_KEY_AREA_H

#include "envelope.h"

#define MAX_KEY_COPIES	(2 * (VD_MAX_DEVICES + 1))

struct key_copy {
	const struct member *member;
	unsigned int number;			/* 0 near, 1 far */
	const struct envelope *envelope;	/* shared by equal copies; NULL if unreadable */
};

struct key_areas {
	const struct members *members;
	struct key_copy copies[MAX_KEY_COPIES];
	unsigned int nr_copies;
	/* Each different content: first the intact ones, newest first. */
	struct envelope *envelopes[MAX_KEY_COPIES];
	unsigned int nr_envelopes;
	unsigned int nr_intact;
};

enum key_source {
	KEY_NONE,
	KEY_SCRATCH,
	KEY_IN_SLOTS,
};

/* Superblocks cannot be authenticated yet, so one that was forged must not decide this. */
enum key_source key_source(const struct members *members);

struct key_areas *areas_read(const struct members *members);
void areas_free(struct key_areas *areas);

/*
 * How many of the envelopes are worth trying: the intact ones or, if there is
 * none, all, since the damage may have spared a slot. Dies if they were erased.
 */
unsigned int areas_candidates(const struct key_areas *areas);

/* Writes one copy, durably, and reads it back. Returns an errno. */
int area_write(const struct member *member, unsigned int number, const struct envelope *envelope);
/*
 * Replaces the copies one at a time, those that hold @current last, so that an
 * interruption leaves either that or @envelope whole somewhere.
 */
void areas_replace(const struct key_areas *areas, const struct envelope *current,
		   const struct envelope *envelope);
void areas_erase(const struct key_areas *areas);

#endif
