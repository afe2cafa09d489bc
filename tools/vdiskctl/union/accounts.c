// SPDX-License-Identifier: GPL-2.0
/*
 * An account is known by its name. It has the number, the password and all other
 * details that the first source with that name gives it, unless an earlier source
 * uses the number for another name. Only the members of a group add up.
 */
#include "accounts.h"

#define NUMBER_FIELD		2
#define PRIMARY_GROUP_FIELD	3

/* Debian's ranges for the numbers that are given out as needed. */
#define FIRST_SYSTEM_ID		100
#define FIRST_PERSON_ID		1000
#define NR_IDS			60000

struct account_file {
	const char *path;
	unsigned int nr_fields;
	unsigned int first_list;	/* from this field on, each is a list of users */
};

static const struct account_kind {
	const char *name;
	struct account_file public;
	struct account_file secret;
} kinds[] = {
	[ID_USER] = { "user", { "/etc/passwd", 7, 7 }, { "/etc/shadow", 9, 9 } },
	[ID_GROUP] = { "group", { "/etc/group", 4, 3 }, { "/etc/gshadow", 4, 2 } },
};

/* One source's version of a file. A line that describes no account is a single field. */
struct account_table {
	struct words *rows;
	unsigned int count;
};

struct accounts {
	struct merger *merger;
	enum id_kind kind;
	struct account_table *tables;		/* of the public file, for each source */
	struct json_object *by_name;	/* "number", and the index of its "source" */
	struct json_object *numbers;	/* the set of those that the union has given out */
	bool taken[NR_IDS];		/* by an account or a file of any source */
	bool files_are_counted;
	u32 next_system_id;
	u32 next_person_id;
};

static bool is_account(const struct words *row)
{
	return row->count > 1;
}

static struct account_table read_table(struct source *source, const struct account_file *file)
{
	struct words lines = merger_lines(source, file->path);
	struct account_table table = { .count = lines.count };

	table.rows = xzalloc((lines.count + 1) * sizeof(*table.rows));
	for (unsigned int i = 0; i < lines.count; i++) {
		/* Empty lines, comments, and what refers to NIS. */
		if (strchr("#+-", *lines.list[i])) {
			words_add(&table.rows[i], xstrdup(lines.list[i]));
			continue;
		}
		table.rows[i] = split_fields(lines.list[i], ':');
		if (table.rows[i].count != file->nr_fields || !*table.rows[i].list[0])
			merger_refuse(source, file->path, i + 1);
	}
	words_free(&lines);
	return table;
}

static void free_table(struct account_table *table)
{
	while (table->count)
		words_free(&table->rows[--table->count]);
	free(table->rows);
}

static struct account_table *table_of(const struct accounts *accounts, const struct source *source)
{
	return &accounts->tables[source - accounts->merger->sources];
}

static u32 get_number(const struct accounts *accounts, const struct source *source,
		      unsigned int row, unsigned int field)
{
	u64 number;

	if (!parse_number(table_of(accounts, source)->rows[row].list[field], &number) ||
	    number >= U32_MAX)
		merger_refuse(source, kinds[accounts->kind].public.path, row + 1);
	return number;
}

static void set_number(struct words *row, unsigned int field, u32 number)
{
	free(row->list[field]);
	row->list[field] = xasprintf("%u", number);
}

static void take(struct accounts *accounts, u32 id)
{
	if (id < NR_IDS)
		accounts->taken[id] = true;
}

/* A new number must not hand to its account the files of one that was deleted. */
static void take_owners_of_files(struct accounts *accounts, const struct source *source)
{
	struct ext2_inode inode;
	ext2_inode_scan scan;
	ext2_ino_t ino = 0;
	errcode_t error;

	source_check(source, ino, ext2fs_open_inode_scan(source->fs, 0, &scan));
	do {
		error = ext2fs_get_next_inode(scan, &ino, &inode);
		/* An unused inode may hold anything. The tree checks those that have names. */
		if (error == EXT2_ET_INODE_CSUM_INVALID || error == EXT2_ET_INODE_IS_GARBAGE)
			continue;
		source_check(source, ino, error);
		if (ino && inode.i_links_count)
			take(accounts,
			     accounts->kind == ID_USER ? inode_uid(inode) : inode_gid(inode));
	} while (ino);
	ext2fs_close_inode_scan(scan);
}

/* A system account gets a system number while there is one. */
static u32 new_number(struct accounts *accounts, const struct source *source, u32 old)
{
	u32 *next = old < FIRST_PERSON_ID ? &accounts->next_system_id : &accounts->next_person_id;

	if (!accounts->files_are_counted)
		for_each_source(other, accounts->merger)
			take_owners_of_files(accounts, other);
	accounts->files_are_counted = true;
	while (*next < NR_IDS && accounts->taken[*next])
		++*next;
	if (*next == NR_IDS)
		die("%s: no number below %u is left for its %s %u; delete some accounts first",
		    source->name, NR_IDS, kinds[accounts->kind].name, old);
	take(accounts, *next);
	return *next;
}

static void renumber(struct accounts *accounts, struct source *source, const char *name, u32 from,
		     u32 to)
{
	const char *kind = kinds[accounts->kind].name;
	struct json_object *entry;

	if (!from != !to)
		die("%s: its %s %s has the number %u, and %u in an earlier source; rename one, since 0 is never renumbered",
		    source->name, kind, name, from, to);
	if (!edit_id(source, accounts->kind, from, to))
		die("%s: its %s %s shares the number %u with another, but not in an earlier source; give it a number of its own",
		    source->name, kind, name, from);
	if (from == to)
		return;
	entry = merger_report(accounts->merger, "renumbered");
	json_set_string(entry, "source", source->name);
	json_set_string(entry, "kind", kind);
	json_set_string(entry, "name", name);
	json_set_u64(entry, "from", from);
	json_set_u64(entry, "to", to);
}

static struct json_object *find(const struct accounts *accounts, const char *name)
{
	return json_get(accounts->by_name, name, json_type_object);
}

static void add_account(struct accounts *accounts, struct source *source, unsigned int index)
{
	u32 from = get_number(accounts, source, index, NUMBER_FIELD), to = from;
	struct words *row = &table_of(accounts, source)->rows[index];
	struct json_object *account;

	set_number(row, NUMBER_FIELD, from);
	if (id_is_settled(source, accounts->kind, from))
		to = id_in_union(source, accounts->kind, from);
	else if (from && set_has(accounts->numbers, row->list[NUMBER_FIELD]))
		to = new_number(accounts, source, from);
	renumber(accounts, source, row->list[0], from, to);
	set_number(row, NUMBER_FIELD, to);
	set_add(accounts->numbers, row->list[NUMBER_FIELD]);
	if (accounts->kind == ID_USER)
		set_number(row, PRIMARY_GROUP_FIELD,
			   id_in_union(source, ID_GROUP,
				       get_number(accounts, source, index, PRIMARY_GROUP_FIELD)));

	account = json_set_object(accounts->by_name, row->list[0]);
	json_set_u64(account, "number", to);
	json_set_u64(account, "source", source - accounts->merger->sources);
}

/* Known names go first, so that a second name for one of their numbers follows them. */
static void number_accounts(struct accounts *accounts, struct source *source)
{
	const struct account_table *table = table_of(accounts, source);
	const struct words *rows = table->rows;

	for (unsigned int i = 0; i < table->count; i++)
		if (is_account(&rows[i]) && find(accounts, rows[i].list[0]))
			renumber(accounts, source, rows[i].list[0],
				 get_number(accounts, source, i, NUMBER_FIELD),
				 json_get_u64(find(accounts, rows[i].list[0]), "number"));
	for (unsigned int i = 0; i < table->count; i++)
		if (is_account(&rows[i]) && !find(accounts, rows[i].list[0]))
			add_account(accounts, source, i);
}

static void add_members(char **list, const char *more)
{
	char *both = xasprintf("%s,%s", *list, more);
	struct words names = words_split(both, ","), members = {};
	struct json_object *seen = json_object_new_object();

	for (unsigned int i = 0; i < names.count; i++)
		if (set_add(seen, names.list[i]))
			words_add(&members, xstrdup(names.list[i]));
	free(*list);
	*list = words_join(&members, ",");
	json_object_put(seen);
	words_free(&members);
	words_free(&names);
	free(both);
}

/* A password is taken only from the source that the account is from. */
static bool belongs(const struct accounts *accounts, unsigned int source, const struct words *row)
{
	struct json_object *account = is_account(row) ? find(accounts, row->list[0]) : NULL;

	return source == (account ? json_get_u64(account, "source") : 0);
}

/* Frees the @tables. */
static void write_file(struct accounts *accounts, const struct account_file *file,
		       struct account_table *tables)
{
	struct json_object *positions = json_object_new_object();
	struct words **kept = NULL, lines = {};
	unsigned int count = 0;

	for (unsigned int source = 0; source < accounts->merger->count; source++) {
		struct json_object *seen = json_object_new_object();

		for (unsigned int i = 0; i < tables[source].count; i++) {
			struct words *row = &tables[source].rows[i];
			u64 position = json_get_u64(positions, row->list[0]);
			bool is_first = is_account(row) && set_add(seen, row->list[0]);

			/* Of two lines with one name, the C library uses the first. */
			if (belongs(accounts, source, row) && (is_first || !source)) {
				kept = xgrowarray(kept, count, sizeof(*kept));
				kept[count++] = row;
				if (is_first)
					json_set_u64(positions, row->list[0], count);
			} else if (position && is_first) {
				for (unsigned int j = file->first_list; j < row->count; j++)
					add_members(&kept[position - 1]->list[j], row->list[j]);
			}
		}
		json_object_put(seen);
	}
	for (unsigned int i = 0; i < count; i++)
		words_add(&lines, words_join(kept[i], ":"));
	merger_write(accounts->merger, file->path, &lines);

	for (unsigned int source = 0; source < accounts->merger->count; source++)
		free_table(&tables[source]);
	free(tables);
	free(kept);
	json_object_put(positions);
}

static struct account_table *read_tables(struct merger *merger, const struct account_file *file)
{
	struct account_table *tables = xzalloc(merger->count * sizeof(*tables));

	for (unsigned int i = 0; i < merger->count; i++)
		tables[i] = read_table(&merger->sources[i], file);
	return tables;
}

static void merge_kind(struct merger *merger, enum id_kind kind)
{
	struct accounts *accounts = xzalloc(sizeof(*accounts));

	accounts->merger = merger;
	accounts->kind = kind;
	accounts->tables = read_tables(merger, &kinds[kind].public);
	accounts->by_name = json_object_new_object();
	accounts->numbers = json_object_new_object();
	accounts->next_system_id = FIRST_SYSTEM_ID;
	accounts->next_person_id = FIRST_PERSON_ID;

	for_each_source(source, merger)
		for (unsigned int i = 0; i < table_of(accounts, source)->count; i++)
			if (is_account(&table_of(accounts, source)->rows[i]))
				take(accounts, get_number(accounts, source, i, NUMBER_FIELD));
	for_each_source(source, merger)
		number_accounts(accounts, source);
	write_file(accounts, &kinds[kind].public, accounts->tables);
	write_file(accounts, &kinds[kind].secret, read_tables(merger, &kinds[kind].secret));

	json_object_put(accounts->numbers);
	json_object_put(accounts->by_name);
	free(accounts);
}

void accounts_merge(struct merger *merger)
{
	/* Groups go first, because passwd holds their numbers. */
	merge_kind(merger, ID_GROUP);
	merge_kind(merger, ID_USER);
}
