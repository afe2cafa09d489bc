// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <time.h>
#include <uuid/uuid.h>

#include "cli.h"

static const char size_letters[] = "KMGTPE";

/* A number as typed: @digits / @scale. */
struct decimal {
	u64 digits;
	u64 scale;
};

bool parse_number(const char *text, u64 *number)
{
	char *end;

	if (!isdigit((unsigned char)text[0]))
		return false;
	errno = 0;
	*number = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);
	return !errno && !*end;
}

/* Returns the unit that follows the number, or NULL. */
static const char *parse_decimal(const char *text, struct decimal *number)
{
	bool fraction = false, any = false;

	*number = (struct decimal){ .scale = 1 };
	for (text += strspn(text, " ");; text++) {
		if (*text == '.' && !fraction) {
			fraction = true;
			continue;
		}
		if (!isdigit((unsigned char)*text))
			return any ? text + strspn(text, " ") : NULL;
		if (__builtin_mul_overflow(number->digits, 10, &number->digits) ||
		    __builtin_add_overflow(number->digits, *text - '0', &number->digits) ||
		    (fraction && __builtin_mul_overflow(number->scale, 10, &number->scale)))
			return NULL;
		any = true;
	}
}

static bool multiply(struct decimal number, u64 unit, u64 *result)
{
	unsigned __int128 product = (unsigned __int128)number.digits * unit / number.scale;

	*result = product;
	return product == *result;
}

bool parse_size(const char *text, u64 *bytes)
{
	struct decimal number;
	const char *unit = parse_decimal(text, &number), *letter;
	u64 base = 1024, factor = 1;

	if (!unit)
		return false;
	if (!*unit || !strcasecmp(unit, "B"))
		return number.digits % number.scale == 0 && multiply(number, 1, bytes);
	letter = strchr(size_letters, toupper((unsigned char)*unit++));
	if (!strcasecmp(unit, "B"))
		base = 1000;
	else if (*unit && strcasecmp(unit, "iB"))
		return false;
	if (!letter)
		return false;
	for (const char *step = size_letters; step <= letter; step++)
		factor *= base;
	return multiply(number, factor, bytes);
}

bool parse_milliseconds(const char *text, u64 *ms)
{
	static const struct {
		const char *name;
		u64 ms;
	} units[] = {
		{ "ms", 1 }, { "", 1000 }, { "s", 1000 }, { "sec", 1000 }, { "m", 60000 },
		{ "min", 60000 }, { "h", 3600000 }, { "d", 86400000 },
	};
	struct decimal number;
	const char *unit = parse_decimal(text, &number);

	for (size_t i = 0; unit && i < ARRAY_SIZE(units); i++)
		if (!strcasecmp(unit, units[i].name))
			return multiply(number, units[i].ms, ms);
	return false;
}

struct text size_text(u64 bytes)
{
	const char *letter = size_letters;
	double value = bytes / 1024.0;
	struct text text;

	for (; value >= 1023.95; letter++)
		value /= 1024;
	if (bytes < 1024)
		snprintf(text.s, sizeof(text.s), "%u B", (unsigned int)bytes);
	else
		snprintf(text.s, sizeof(text.s), "%.*f %ciB", value != (u64)value, value, *letter);
	return text;
}

struct text duration_text(u64 seconds)
{
	unsigned int minutes = seconds / 60 % 60;
	struct text text;

	if (seconds < 60)
		snprintf(text.s, sizeof(text.s), "%llu s", seconds);
	else if (seconds < 3600)
		snprintf(text.s, sizeof(text.s), "%u min %llu s", minutes, seconds % 60);
	else
		snprintf(text.s, sizeof(text.s), "%llu h %u min", seconds / 3600, minutes);
	return text;
}

struct text date_text(u64 seconds_since_1970)
{
	time_t time = seconds_since_1970;
	struct text text = { "unknown" };
	struct tm local;

	if (localtime_r(&time, &local))
		strftime(text.s, sizeof(text.s), "%F %T", &local);
	return text;
}

struct text uuid_text(const u8 *uuid)
{
	struct text text;

	uuid_unparse_lower(uuid, text.s);
	return text;
}
