// SPDX-License-Identifier: GPL-2.0
/*
 * The table line: parsing it, claiming its devices, and showing it again.
 */
#include <linux/ctype.h>
#include <linux/slab.h>
#include <linux/string_helpers.h>

#include "table.h"

#define MAX_NO_SPACE_TIMEOUT	86400
#define MAX_WORDS		256

struct parser {
	struct vd_table *table;
	struct dm_target *ti;
	struct vd_error *err;
};

/* Claims the device that @word names, and rewrites @word as its number. */
static int get_device_word(struct parser *p, char **word, bool writable, struct dm_dev **dev)
{
	char *number;
	int r;

	r = dm_get_device(p->ti, *word, writable ? BLK_OPEN_READ | BLK_OPEN_WRITE : BLK_OPEN_READ,
			  dev);
	if (r == -EBUSY)
		return vd_refuse(p->err, r, "%s is in use; unmount or release it", *word);
	if (r)
		return vd_refuse(p->err, r, "cannot open %s as a block device; check its name",
				 *word);
	if (writable && bdev_read_only((*dev)->bdev))
		return vd_refuse(p->err, -EROFS, "%s is read-only; load a read-only table", *word);

	number = kstrdup((*dev)->name, GFP_KERNEL);
	if (!number)
		return vd_explain_no_memory(p->err);
	kfree(*word);
	*word = number;
	return 0;
}

static bool has_device(const struct vd_table *table, const struct dm_dev *dev)
{
	for (unsigned int i = 0; i < table->nr_devices; i++)
		if (table->devices[i]->bdev == dev->bdev)
			return true;
	return false;
}

static int parse_degraded(struct parser *p, char **value)
{
	p->table->degraded = true;
	return 0;
}

static int parse_prefer(struct parser *p, char **value)
{
	struct vd_table *table = p->table;
	int r = get_device_word(p, value, table->writable, &table->prefer);

	if (!r && !has_device(table, table->prefer))
		return vd_refuse(p->err, -EINVAL, "prefer: %pg is not one of the table's devices",
				 table->prefer->bdev);
	return r;
}

/* Tables are split at byte 0xa0, which UTF-8 needs, so a name spells it as \xa0. */
static int parse_name(struct parser *p, const char *word, char **name)
{
	*name = kstrdup(word, GFP_KERNEL);
	if (!*name)
		return vd_explain_no_memory(p->err);
	string_unescape_inplace(*name, UNESCAPE_HEX);
	return 0;
}

static int parse_disk(struct parser *p, char **value)
{
	return parse_name(p, *value, &p->table->disk);
}

static int parse_snapshot(struct parser *p, char **value)
{
	if (p->table->writable)
		return vd_refuse(p->err, -EINVAL,
				 "a snapshot cannot be written; load a read-only table");
	return parse_name(p, *value, &p->table->snapshot);
}

static int parse_store(struct parser *p, char **value)
{
	p->table->store = true;
	return 0;
}

static int parse_allow_unfinished(struct parser *p, char **value)
{
	p->table->allow_unfinished = true;
	return 0;
}

static int parse_backing(struct parser *p, char **value)
{
	struct vd_table *table = p->table;
	int r = get_device_word(p, value, false, &table->backing);

	if (!r && has_device(table, table->backing))
		return vd_refuse(p->err, -EINVAL, "backing: %pg is one of the store's own devices",
				 table->backing->bdev);
	return r;
}

static int parse_key(struct parser *p, char **value)
{
	p->table->key = *value;
	return 0;
}

static int parse_anchor(struct parser *p, char **value)
{
	struct vd_disk_anchor *anchor = &p->table->anchor;

	if (strlen(*value) != 2 * sizeof(*anchor) || hex2bin((u8 *)anchor, *value, sizeof(*anchor)))
		return vd_refuse(p->err, -EINVAL, "anchor: not %zu hexadecimal digits",
				 2 * sizeof(*anchor));
	p->table->has_anchor = true;
	return 0;
}

static int parse_allow_rollback(struct parser *p, char **value)
{
	p->table->allow_rollback = true;
	return 0;
}

static int parse_uint(struct parser *p, const char *what, const char *word, unsigned int min,
		      unsigned int max, unsigned int *result)
{
	u64 number;
	int r = vd_parse_number(what, word, min, max, &number, p->err);

	if (!r)
		*result = number;
	return r;
}

static int parse_no_space_timeout(struct parser *p, char **value)
{
	p->table->has_no_space_timeout = true;
	return parse_uint(p, "no_space_timeout", *value, 0, MAX_NO_SPACE_TIMEOUT,
			  &p->table->policy.no_space_timeout);
}

static int parse_low_water(struct parser *p, char **value)
{
	p->table->has_low_water = true;
	return parse_uint(p, "low_water", *value, 0, 100, &p->table->policy.low_water);
}

static int parse_no_passdown(struct parser *p, char **value)
{
	p->table->policy.no_discard_passdown = true;
	return 0;
}

static int parse_allow_faults(struct parser *p, char **value)
{
	p->table->allow_faults = true;
	return 0;
}

static int parse_fault(struct parser *p, char **value)
{
	struct vd_table *table = p->table;

	if (table->nr_faults == VD_MAX_FAULT_RULES)
		return vd_refuse(p->err, -EINVAL, "a table holds at most %u fault rules",
				 VD_MAX_FAULT_RULES);
	table->faults[table->nr_faults++] = *value;
	return 0;
}

#define TAKES_VALUE	BIT(0)
#define REPEATS		BIT(1)
#define NO_SNAPSHOT	BIT(2)
#define NO_STORE	BIT(3)

static const struct argument {
	const char *name;
	int (*parse)(struct parser *p, char **value);
	unsigned int flags;
} arguments[] = {
	{ "disk",		parse_disk,		TAKES_VALUE | NO_STORE },
	{ "snapshot",		parse_snapshot,		TAKES_VALUE | NO_STORE },
	{ "store",		parse_store },
	{ "backing",		parse_backing,		TAKES_VALUE | NO_STORE },
	{ "allow_unfinished",	parse_allow_unfinished,	NO_STORE },
	{ "degraded",		parse_degraded },
	{ "prefer",		parse_prefer,		TAKES_VALUE },
	{ "key",		parse_key,		TAKES_VALUE },
	{ "anchor",		parse_anchor,		TAKES_VALUE },
	{ "allow_rollback",	parse_allow_rollback },
	{ "no_space_timeout",	parse_no_space_timeout,	TAKES_VALUE | NO_SNAPSHOT },
	{ "low_water",		parse_low_water,	TAKES_VALUE | NO_SNAPSHOT },
	{ "no_discard_passdown", parse_no_passdown,	NO_SNAPSHOT },
	{ "allow_faults",	parse_allow_faults,	NO_SNAPSHOT },
	{ "fault",		parse_fault,		TAKES_VALUE | NO_SNAPSHOT | REPEATS },
};

static const struct argument *find_argument(const char *name)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(arguments); i++)
		if (!strcmp(name, arguments[i].name))
			return &arguments[i];
	return NULL;
}

static bool has_space(const char *word)
{
	while (*word && !isspace(*word))
		word++;
	return *word;
}

static int check_combination(struct parser *p, unsigned long seen)
{
	unsigned int i;

	for_each_set_bit(i, &seen, ARRAY_SIZE(arguments)) {
		if (p->table->snapshot && (arguments[i].flags & NO_SNAPSHOT))
			return vd_refuse(p->err, -EINVAL, "%s does not apply to a snapshot",
					 arguments[i].name);
		if (p->table->store && (arguments[i].flags & NO_STORE))
			return vd_refuse(p->err, -EINVAL, "%s does not apply to a store table",
					 arguments[i].name);
	}
	return 0;
}

static int parse_arguments(struct parser *p, char **word, char **end)
{
	unsigned long seen = 0;
	int r;

	for (; word < end; word++) {
		const struct argument *argument = find_argument(*word);

		if (!argument)
			return vd_refuse(p->err, -EINVAL, "unknown argument %s", *word);
		if (__test_and_set_bit(argument - arguments, &seen) && !(argument->flags & REPEATS))
			return vd_refuse(p->err, -EINVAL, "%s is given twice", argument->name);
		if ((argument->flags & TAKES_VALUE) && ++word == end)
			return vd_refuse(p->err, -EINVAL, "%s needs a value", argument->name);
		r = argument->parse(p, word);
		if (r)
			return r;
		/* Such a word would not load again as it is shown. */
		if (has_space(*word))
			return vd_refuse(p->err, -EINVAL, "%s: the value has a space",
					 argument->name);
	}
	return check_combination(p, seen);
}

static int parse_devices(struct parser *p, char **word, unsigned int count)
{
	struct vd_table *table = p->table;

	for (; count; count--, word++) {
		struct dm_dev *dev = NULL;
		int r = get_device_word(p, word, table->writable, &dev);

		if (!r && has_device(table, dev))
			r = vd_refuse(p->err, -EINVAL, "%pg is given twice", dev->bdev);
		if (dev)
			table->devices[table->nr_devices++] = dev;
		if (r)
			return r;
	}
	return 0;
}

void vd_table_apply_policy(const struct vd_table *table, struct vd_policy *policy)
{
	if (table->has_no_space_timeout)
		policy->no_space_timeout = table->policy.no_space_timeout;
	if (table->has_low_water)
		policy->low_water = table->policy.low_water;
	policy->no_discard_passdown |= table->policy.no_discard_passdown;
}

int vd_table_add_faults(const struct vd_table *table, struct vd_fault_user *user,
			struct vd_error *err)
{
	int r = 0;

	for (unsigned int i = 0; i < table->nr_faults && !r; i++)
		r = vd_faults_add(user, table->faults[i], err);
	return r;
}

/* The rules may not take effect until the table is resumed, which is too late to refuse. */
static int check_faults(const struct vd_table *table, struct vd_error *err)
{
	int r = 0;

	if (table->nr_faults && !table->allow_faults)
		return vd_refuse(err, -EINVAL, "fault needs allow_faults");
	for (unsigned int i = 0; i < table->nr_faults && !r; i++)
		r = vd_faults_check_rule(table->faults[i], err);
	return r;
}

static int copy_words(struct vd_table *table, unsigned int argc, char **argv, struct vd_error *err)
{
	if (!argc || argc > MAX_WORDS)
		return vd_refuse(err, -EINVAL,
				 "expected <#devices> <device>... [<#args> <arg>...]");
	table->words = kcalloc(argc, sizeof(*table->words), GFP_KERNEL);
	if (!table->words)
		return vd_explain_no_memory(err);
	for (; table->nr_words < argc; table->nr_words++) {
		table->words[table->nr_words] = kstrdup(argv[table->nr_words], GFP_KERNEL);
		if (!table->words[table->nr_words])
			return vd_explain_no_memory(err);
	}
	return 0;
}

int vd_table_parse(struct vd_table *table, struct dm_target *ti, unsigned int argc, char **argv,
		   struct vd_error *err)
{
	struct parser p = { .table = table, .ti = ti, .err = err };
	unsigned int count;
	char **word, **end;
	int r;

	table->writable = dm_table_get_mode(ti->table) & BLK_OPEN_WRITE;
	r = copy_words(table, argc, argv, err);
	if (r)
		return r;
	word = table->words;
	end = word + argc;

	r = parse_uint(&p, "the number of devices", *word++, 1, VD_MAX_TABLE_DEVICES, &count);
	if (r)
		return r;
	if (count > end - word)
		return vd_refuse(err, -EINVAL, "%u devices are announced, but %td follow", count,
				 end - word);
	r = parse_devices(&p, word, count);
	word += count;
	if (r || word == end)
		return r;

	r = parse_uint(&p, "the number of arguments", *word++, 0, MAX_WORDS, &count);
	if (r)
		return r;
	if (count != end - word)
		return vd_refuse(err, -EINVAL, "%u words of arguments are announced, but %td follow",
				 count, end - word);
	r = parse_arguments(&p, word, end);
	if (r)
		return r;
	return check_faults(table, err);
}

void vd_table_release(struct vd_table *table, struct dm_target *ti)
{
	if (table->backing)
		dm_put_device(ti, table->backing);
	if (table->prefer)
		dm_put_device(ti, table->prefer);
	while (table->nr_devices)
		dm_put_device(ti, table->devices[--table->nr_devices]);
	/* A refused line may hold a key where its description belongs. */
	while (table->nr_words)
		kfree_sensitive(table->words[--table->nr_words]);
	kfree(table->words);
	kfree(table->disk);
	kfree(table->snapshot);
}

void vd_table_emit(const struct vd_table *table, struct vd_reply *reply)
{
	for (unsigned int i = 0; i < table->nr_words; i++)
		vd_emit(reply, "%s%s", i ? " " : "", table->words[i]);
}
