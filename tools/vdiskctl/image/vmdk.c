// SPDX-License-Identifier: GPL-2.0
#include "peek.h"
#include "vmdk.h"

#define VMDK_CAPACITY		12
#define VMDK_DESCRIPTOR		28
#define VMDK_MAX_DESCRIPTOR	(1 << 20)
#define VMDK_MAX_NAME		511

#define SPACES			" \t\r\n\v\f"

bool vmdk_redirects(const char *path)
{
	return has_magic(path, 0, VMDK_MAGIC) && !peek_le64(path, VMDK_CAPACITY) &&
	       peek_le64(path, VMDK_DESCRIPTOR);
}

static bool starts_with_word(const char *text, const char *word)
{
	const char *rest = after_prefix(text, word);

	return rest && strspn(rest, SPACES);
}

/*
 * An extent is: ACCESS SECTORS TYPE "NAME" [OFFSET]. QEMU passes over those that
 * it does not understand, which would shift all that follows, so refuse them.
 */
static char *extent_name(const char *path, const char *line)
{
	static const char *const types[] = { "FLAT", "SPARSE", "VMFS", "VMFSSPARSE", "SESPARSE" };
	char *text = xasprintf("%.*s", (int)strcspn(line, "\r\n"), line);
	char type[16], *name = xzalloc(VMDK_MAX_NAME + 1);
	int end = 0;

	if (sscanf(text, "RW%*[ \t]%*[0-9]%*[ \t]%15[A-Z]%*[ \t]\"%511[^\"]\"%n", type, name,
		   &end) == 2 && end) {
		for (unsigned int i = 0; i < ARRAY_SIZE(types); i++) {
			if (streq(type, types[i])) {
				free(text);
				return name;
			}
		}
	}
	die("%s: QEMU cannot read the extent '%.80s'; convert the image with VMware's tools", path,
	    text);
}

struct words vmdk_extent_names(const char *path)
{
	struct words names = {};
	char *text, *line;
	u64 sector = 0;

	if (vmdk_redirects(path))
		sector = peek_le64(path, VMDK_DESCRIPTOR);
	else if (has_magic(path, 0, VMDK_MAGIC) || has_magic(path, 0, VMDK_OLD_MAGIC))
		return names;
	if (sector > LLONG_MAX / SECTOR)
		die("%s: its header is damaged; get another copy", path);

	text = xzalloc(VMDK_MAX_DESCRIPTOR + 1);
	peek(path, text, VMDK_MAX_DESCRIPTOR, sector * SECTOR);
	for (line = text; *line; line += strcspn(line, "\n")) {
		line += strspn(line, SPACES);
		if (starts_with_word(line, "RW") || starts_with_word(line, "RDONLY") ||
		    starts_with_word(line, "NOACCESS"))
			words_add(&names, extent_name(path, line));
	}
	free(text);
	return names;
}
