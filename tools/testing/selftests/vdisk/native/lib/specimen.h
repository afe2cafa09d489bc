/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A small store with one of everything: a map of three levels, two snapshots,
 * the remains of a revert, discarded ranges, and flushed writes that are only
 * in the log. Tests damage copies of it.
 */
#ifndef NATIVE_SPECIMEN_H
#define NATIVE_SPECIMEN_H

#include "host.h"

#define SPECIMEN_SIZE		(128 * MIB)
#define SPECIMEN_RUN		24U	/* chunks in a row, all under one map page */
#define SPECIMEN_CHUNKS	(4 * SPECIMEN_RUN)

enum specimen_view { VIEW_OLDER, VIEW_NEWER, VIEW_DISK, NR_VIEWS };

extern const char *const view_names[NR_VIEWS];

/* What the chunks that a specimen uses must read as. */
struct expected {
	u32 stamps[NR_VIEWS][SPECIMEN_CHUNKS];
	bool deleted[NR_VIEWS];
};

struct losses {
	bool chunks[NR_VIEWS][SPECIMEN_CHUNKS];
	unsigned int count;
};

/* The store is left as a crash would leave it. Its size is not the shape's. */
struct host *specimen_create(struct shape shape, struct expected *expected);

/* Where on the disk a specimen's chunk lies. */
u64 specimen_offset(unsigned int index);
int specimen_write(struct host *host, struct expected *expected, unsigned int first,
		   unsigned int count, u32 stamp);

/* Reads everything. Wrong data fails the test; an error counts as a loss. */
struct losses specimen_read(struct host *host, const struct expected *expected);

/* Fails the test unless check names as lost on the disk just what cannot be read there. */
void expect_losses_named(struct host *host, const struct losses *losses);

#endif
