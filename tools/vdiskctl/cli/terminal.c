// SPDX-License-Identifier: GPL-2.0
#include "cli.h"

static bool line_shown;

unsigned int decode_utf8(const char *text, u32 *code)
{
	static const u32 smallest[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const unsigned char *byte = (const unsigned char *)text;
	unsigned int length = *byte >= 0xf0 ? 4 : *byte >= 0xe0 ? 3 : 2;

	*code = *byte;
	if (*byte < 0x80)
		return 1;
	if (*byte < 0xc0 || *byte > 0xf4)
		return 0;
	*code &= 0x7f >> length;
	for (unsigned int i = 1; i < length; i++) {
		if ((byte[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (byte[i] & 0x3f);
	}
	if (*code < smallest[length] || *code > 0x10ffff || (*code >= 0xd800 && *code < 0xe000))
		return 0;
	return length;
}

void put_escaped(const char *text, FILE *stream)
{
	while (*text) {
		u32 code;
		unsigned int length = decode_utf8(text, &code);

		if (!length || code < ' ' || (code >= 0x7f && code < 0xa0)) {
			fprintf(stream, "\\x%02x", (unsigned char)*text++);
		} else {
			fwrite(text, 1, length, stream);
			text += length;
		}
	}
}

void show_passing_line(const char *text)
{
	/* Wrapping is off meanwhile, so that a narrow terminal does not scroll. */
	fprintf(stderr, "\r\033[?7l%s\033[K\033[?7h", text);
	line_shown = true;
}

void erase_passing_line(void)
{
	if (line_shown)
		fputs("\r\033[K", stderr);
	line_shown = false;
}
