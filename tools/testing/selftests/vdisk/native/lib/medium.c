// SPDX-License-Identifier: GPL-2.0
#include "medium.h"
#include "test.h"

#define SHELF_BLOCKS 256

struct medium_shelf {
	unsigned int refs;
	struct content *blocks[SHELF_BLOCKS];
};

struct content *content_new(const void *bytes)
{
	struct content *content = malloc(sizeof(*content));

	expect(content);
	content->refs = 1;
	content->unreadable = false;
	content->tag = 0;
	memcpy(content->bytes, bytes, VD_BLOCK_SIZE);
	return content;
}

static struct content *content_get(struct content *content)
{
	if (content)
		content->refs++;
	return content;
}

void content_put(struct content *content)
{
	if (content && !--content->refs)
		free(content);
}

const u8 *content_bytes(const struct content *content)
{
	static const u8 zeros[VD_BLOCK_SIZE];

	return content ? content->bytes : zeros;
}

static void shelf_put(struct medium_shelf *shelf)
{
	if (!shelf || --shelf->refs)
		return;
	for (unsigned int i = 0; i < SHELF_BLOCKS; i++)
		content_put(shelf->blocks[i]);
	free(shelf);
}

static struct medium_shelf *shelf_of(const struct medium *medium, u64 block)
{
	size_t index = block / SHELF_BLOCKS;

	return index < medium->nr_shelves ? medium->shelves[index] : NULL;
}

struct content *medium_get(const struct medium *medium, u64 block)
{
	struct medium_shelf *shelf = shelf_of(medium, block);

	return shelf ? shelf->blocks[block % SHELF_BLOCKS] : NULL;
}

static struct medium_shelf *private_shelf(struct medium *medium, u64 block)
{
	struct medium_shelf *shared = shelf_of(medium, block), *shelf;
	size_t index = block / SHELF_BLOCKS;

	if (shared && shared->refs == 1)
		return shared;

	if (index >= medium->nr_shelves) {
		medium->shelves = reallocarray(medium->shelves, index + 1, sizeof(shelf));
		expect(medium->shelves);
		while (medium->nr_shelves <= index)
			medium->shelves[medium->nr_shelves++] = NULL;
	}
	shelf = allocate(sizeof(*shelf));
	shelf->refs = 1;
	for (unsigned int i = 0; shared && i < SHELF_BLOCKS; i++)
		shelf->blocks[i] = content_get(shared->blocks[i]);
	shelf_put(shared);
	medium->shelves[index] = shelf;
	return shelf;
}

void medium_set(struct medium *medium, u64 block, struct content *content)
{
	struct content **place = &private_shelf(medium, block)->blocks[block % SHELF_BLOCKS];

	content_get(content);
	content_put(*place);
	*place = content;
}

u64 medium_next(const struct medium *medium, u64 block)
{
	for (; block < medium->nr_shelves * SHELF_BLOCKS; block++) {
		if (!shelf_of(medium, block))
			block |= SHELF_BLOCKS - 1;
		else if (medium_get(medium, block))
			return block;
	}
	return U64_MAX;
}

struct medium medium_copy(const struct medium *medium)
{
	struct medium copy = *medium;

	copy.shelves = duplicate(medium->shelves, medium->nr_shelves * sizeof(*medium->shelves));
	for (size_t i = 0; i < copy.nr_shelves; i++)
		if (copy.shelves[i])
			copy.shelves[i]->refs++;
	return copy;
}

void medium_free(struct medium *medium)
{
	for (size_t i = 0; i < medium->nr_shelves; i++)
		shelf_put(medium->shelves[i]);
	free(medium->shelves);
	*medium = (struct medium){};
}
