// SPDX-License-Identifier: GPL-2.0
#include "disk.h"

struct search {
	dev_t device;
	const char *except;
	struct mapped *best;
};

static unsigned int rank(const struct mapped *mapped)
{
	return !mapped ? 0 : mapped->snapshot ? 1 : mapped->read_only ? 2 : 3;
}

static bool is_over(const struct search *search)
{
	return search->best && !search->best->read_only;
}

/* A holder may also have the device as its backing, or may have given it up. */
static bool has_member(const struct mapped *mapped, dev_t device)
{
	struct table *table;
	bool found;

	if (mapped_uses(mapped, device))
		return true;
	table = mapper_table(mapped->name);
	found = words_find(&table->devices, device_number_text(device).s) >= 0;
	table_free(table);
	return found;
}

static bool consider(void *context, dev_t holder)
{
	struct search *search = context;
	char *name = block_attribute(holder, "dm/name");
	struct mapped *mapped = name && !streq(name, search->except ?: "") ?
				mapped_try_read(name) : NULL;

	if (rank(mapped) > rank(search->best) && has_member(mapped, search->device))
		swap(search->best, mapped);
	mapped_free(mapped);
	free(name);
	return is_over(search);
}

static void search_device(struct search *search, dev_t device)
{
	search->device = device;
	if (device && !is_over(search))
		block_visit_holders(device, consider, search);
}

static void search_file(struct search *search, const struct stat *file)
{
	search_device(search, S_ISBLK(file->st_mode) ? file->st_rdev : loop_find(file, false));
}

struct mapped *mapped_on_path(const char *path)
{
	struct search search = {};
	struct stat file;

	if (!stat(path, &file))
		search_file(&search, &file);
	return search.best;
}

struct mapped *mapped_on_members(const struct members *members)
{
	struct search search = {};

	for (unsigned int i = 0; i < members->count && !is_over(&search); i++)
		search_file(&search, &members->list[i].file->stat);
	return search.best;
}

struct mapped *mapped_on_operands(char *const *paths, unsigned int count)
{
	struct members *members = members_try_peek(paths, count);
	struct mapped *mapped = members ? mapped_on_members(members) : NULL;

	if (members)
		members_close(members);
	return mapped;
}

struct mapped *mapped_beside(const struct mapped *mapped)
{
	struct search search = { .except = mapped->name };

	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		search_device(&search, mapped->devices[i].number);
	return search.best;
}

struct mapped *mapped_best(struct mapped *mapped)
{
	struct mapped *other = mapped->read_only ? mapped_beside(mapped) : NULL;

	if (rank(other) > rank(mapped))
		swap(mapped, other);
	mapped_free(other);
	return mapped;
}

struct mapped **mapped_stores(void)
{
	struct words names = mapper_names();
	struct mapped **stores = xzalloc((names.count + 1) * sizeof(*stores));

	for (unsigned int i = 0; i < names.count; i++) {
		struct mapped *mapped = mapped_try_read(names.list[i]), **store = stores;

		while (mapped && *store && !mapped_share_a_store(*store, mapped))
			store++;
		if (rank(mapped) > rank(*store))
			swap(*store, mapped);
		mapped_free(mapped);
	}
	words_free(&names);
	return stores;
}

struct lower_device *mapped_prepare_release(const char *name)
{
	struct mapped *mapped = mapped_read(name), *other = mapped_beside(mapped);
	struct lower_device *lower = release_prepare(name);

	if (other)
		mapped_spare_devices(other, lower);
	mapped_free(other);
	mapped_free(mapped);
	return lower;
}

const char *store_named_by(char *const *operands, unsigned int count)
{
	const char *name = operands[0];
	struct stat file;

	if (count != 1 || strchr(name, '/') || (!stat(name, &file) && !S_ISDIR(file.st_mode)))
		return NULL;
	return mapper_knows(name) ? name : NULL;
}
