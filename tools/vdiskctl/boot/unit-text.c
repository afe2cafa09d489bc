// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>

#include "boot.h"

char *unit_escape(const char *text, enum unit_syntax syntax)
{
	char *escaped = xzalloc(5 * strlen(text) + 1), *to = escaped;

	for (; *text; text++) {
		if (*text == '/') {
			if (to != escaped && text[1] && text[1] != '/')
				*to++ = '-';
		} else if (isalnum((unsigned char)*text) || strchr(":_.", *text)) {
			*to++ = *text;
		} else {
			to += sprintf(to, "%s\\x%02x", syntax == UNIT_PROPERTY ? "\\" : "",
				      (unsigned char)*text);
		}
	}
	return escaped;
}

static char *require_mounts(const char *path, enum unit_syntax syntax)
{
	static const char prefix[] = "RequiresMountsFor=\"";
	char *setting = xzalloc(sizeof(prefix) + 2 * strlen(path) + 1);
	char *to = stpcpy(setting, prefix);

	for (; *path; path++) {
		if (*path == '"' || *path == '\\')
			*to++ = '\\';
		if (*path == '%' && syntax == UNIT_FILE)
			*to++ = '%';
		*to++ = *path;
	}
	*to = '"';
	return setting;
}

/*
 * A file needs its file system until the disk is closed. A device is only put in
 * order, and not required: a degraded disk opens without it, and outlives it.
 */
char *unit_dependency(const char *path, enum unit_syntax syntax)
{
	char *unit, *setting;

	if (path[0] != '/')
		return NULL;
	if (!after_prefix(path, "/dev/"))
		return require_mounts(path, syntax);
	unit = unit_escape(path, syntax);
	setting = xasprintf("After=blockdev@%s.target", unit);
	free(unit);
	return setting;
}
