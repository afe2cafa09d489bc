// SPDX-License-Identifier: GPL-2.0
#include "medium.h"
#include "test.h"

#define CHUNK_BLOCKS 256

struct medium_chunk {
	unsigned int refs;
	struct content *blocks[CHUNK_BLOCKS];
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

static void chunk_put(struct medium_chunk *chunk)
{
	if (!chunk || --chunk->refs)
		return;
	for (unsigned int i = 0; i < CHUNK_BLOCKS; i++)
		content_put(chunk->blocks[i]);
	free(chunk);
}

static struct medium_chunk *chunk_of(const struct medium *medium, u64 block)
{
	size_t index = block / CHUNK_BLOCKS;

	return index < medium->nr_chunks ? medium->chunks[index] : NULL;
}

struct content *medium_get(const struct medium *medium, u64 block)
{
	struct medium_chunk *chunk = chunk_of(medium, block);

	return chunk ? chunk->blocks[block % CHUNK_BLOCKS] : NULL;
}

static struct medium_chunk *private_chunk(struct medium *medium, u64 block)
{
	struct medium_chunk *shared = chunk_of(medium, block), *chunk;
	size_t index = block / CHUNK_BLOCKS;

	if (shared && shared->refs == 1)
		return shared;

	if (index >= medium->nr_chunks) {
		medium->chunks = reallocarray(medium->chunks, index + 1, sizeof(chunk));
		expect(medium->chunks);
		while (medium->nr_chunks <= index)
			medium->chunks[medium->nr_chunks++] = NULL;
	}
	chunk = allocate(sizeof(*chunk));
	chunk->refs = 1;
	for (unsigned int i = 0; shared && i < CHUNK_BLOCKS; i++)
		chunk->blocks[i] = content_get(shared->blocks[i]);
	chunk_put(shared);
	medium->chunks[index] = chunk;
	return chunk;
}

void medium_set(struct medium *medium, u64 block, struct content *content)
{
	struct content **place = &private_chunk(medium, block)->blocks[block % CHUNK_BLOCKS];

	content_get(content);
	content_put(*place);
	*place = content;
}

u64 medium_next(const struct medium *medium, u64 block)
{
	for (; block < medium->nr_chunks * CHUNK_BLOCKS; block++) {
		if (!chunk_of(medium, block))
			block |= CHUNK_BLOCKS - 1;
		else if (medium_get(medium, block))
			return block;
	}
	return U64_MAX;
}

struct medium medium_copy(const struct medium *medium)
{
	struct medium copy = *medium;

	copy.chunks = duplicate(medium->chunks, medium->nr_chunks * sizeof(*medium->chunks));
	for (size_t i = 0; i < copy.nr_chunks; i++)
		if (copy.chunks[i])
			copy.chunks[i]->refs++;
	return copy;
}

void medium_free(struct medium *medium)
{
	for (size_t i = 0; i < medium->nr_chunks; i++)
		chunk_put(medium->chunks[i]);
	free(medium->chunks);
	*medium = (struct medium){};
}
