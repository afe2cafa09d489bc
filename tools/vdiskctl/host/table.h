/* SPDX-License-Identifier: GPL-2.0 */
/* The table line of a mapped device. */
#ifndef VDISKCTL_HOST_TABLE_H
#define VDISKCTL_HOST_TABLE_H

#include "cli/cli.h"

struct table {
	u64 size;		/* bytes */
	bool read_only;
	bool hidden;		/* udev is not to look into it */
	struct words devices;
	struct words args;	/* the optional arguments, word by word, not quoted */
};

/* Adds one word to the optional arguments. */
void table_add(struct table *table, const char *format, ...) __printf(2, 3);
/* The value of an argument (the keyword, if it takes none), or NULL. */
const char *table_find(const struct table *table, const char *keyword);
void table_remove(struct table *table, const char *keyword);
/* Both do nothing if @number is 0, or the table is that way already. */
void table_add_device(struct table *table, dev_t number);
void table_remove_device(struct table *table, dev_t number);
/* The table's device that @path is, or is the file of. Or 0. */
dev_t table_device(const struct table *table, const char *path);

/* A copy of @word that stays one word in a message. */
char *table_quote(const char *word);

/* Both deal with what follows the target's name. */
char *table_format(const struct table *table);
struct table *table_parse(const char *text);
void table_free(struct table *table);

#endif
