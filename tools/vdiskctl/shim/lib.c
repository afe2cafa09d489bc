// SPDX-License-Identifier: GPL-2.0
/* Messages, strings and bitmaps. */
#include <stdlib.h>

#include <shim.h>
#include <linux/bitmap.h>
#include <linux/device-mapper.h>

struct shim_settings shim_settings;

void shim_panic(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	fprintf(stderr, "%s: internal error: ", program_invocation_short_name);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
	va_end(args);
	abort();
}

void shim_log(const char *format, ...)
{
	char line[1024];
	va_list args;

	if (!shim_settings.log)
		return;
	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	shim_settings.log(line);
}

int vscnprintf(char *text, size_t size, const char *format, va_list args)
{
	int wanted = vsnprintf(text, size, format, args);

	return size && wanted > 0 ? min_t(size_t, wanted, size - 1) : 0;
}

int scnprintf(char *text, size_t size, const char *format, ...)
{
	va_list args;
	int length;

	va_start(args, format);
	length = vscnprintf(text, size, format, args);
	va_end(args);
	return length;
}

ssize_t strscpy(char *to, const char *from, size_t size)
{
	size_t length = strnlen(from, size);
	bool fits = length < size;

	if (!size)
		return -E2BIG;
	length -= !fits;
	memcpy(to, from, length);
	to[length] = '\0';
	return fits ? (ssize_t)length : -E2BIG;
}

void *memchr_inv(const void *start, int byte, size_t size)
{
	const u8 *at = start;

	if (!size || (*at == (u8)byte && !memcmp(at, at + 1, size - 1)))
		return NULL;
	while (*at == (u8)byte)
		at++;
	return (void *)at;
}

static unsigned long find_next(const unsigned long *map, unsigned long size, unsigned long from,
			       unsigned long invert)
{
	for (; from < size; from = round_down(from, BITS_PER_LONG) + BITS_PER_LONG) {
		unsigned long word = (map[from / BITS_PER_LONG] ^ invert) >> from % BITS_PER_LONG;

		if (word)
			return min(from + __ffs(word), size);
	}
	return size;
}

unsigned long find_next_bit(const unsigned long *map, unsigned long size, unsigned long from)
{
	return find_next(map, size, from, 0);
}

unsigned long find_next_zero_bit(const unsigned long *map, unsigned long size, unsigned long from)
{
	return find_next(map, size, from, ~0UL);
}

/* Those bits of the word that holds @bit which lie from there to before @end. */
static unsigned long word_mask(unsigned long bit, unsigned long end)
{
	unsigned long last = min(end - 1, bit | (BITS_PER_LONG - 1));

	return GENMASK(last % BITS_PER_LONG, bit % BITS_PER_LONG);
}

#define for_each_word(bit, first, end) \
	for (unsigned long bit = (first); bit < (end); bit = (bit | (BITS_PER_LONG - 1)) + 1)

void bitmap_set(unsigned long *map, unsigned int first, unsigned int count)
{
	for_each_word(bit, first, first + count)
		map[bit / BITS_PER_LONG] |= word_mask(bit, first + count);
}

void bitmap_clear(unsigned long *map, unsigned int first, unsigned int count)
{
	for_each_word(bit, first, first + count)
		map[bit / BITS_PER_LONG] &= ~word_mask(bit, first + count);
}

unsigned int bitmap_weight(const unsigned long *map, unsigned int bits)
{
	unsigned int weight = 0;

	for_each_word(bit, 0, bits)
		weight += hweight_long(map[bit / BITS_PER_LONG] & word_mask(bit, bits));
	return weight;
}
