// SPDX-License-Identifier: GPL-2.0
/*
 * Whoever defines a domain chooses its description and its metadata, which may look like
 * disks. So an element counts only at its proper place in the tree.
 */
#include <expat.h>
#include <uuid/uuid.h>

#include "domain.h"

#define MAX_XML_SIZE	(16 << 20)
#define MAX_UUID_TEXT	127

struct reading {
	XML_Parser parser;
	struct words open;	/* the elements around the current place, outermost first */
	char uuid[MAX_UUID_TEXT + 1];
	struct domain domain;
};

/* Whether the outermost open elements have these names. */
static bool is_within(const struct reading *reading, const char *const *names)
{
	for (unsigned int i = 0; names[i]; i++)
		if (i == reading->open.count || !streq(reading->open.list[i], names[i]))
			return false;
	return true;
}

#define WITHIN(reading, ...)	is_within(reading, (const char *[]) { __VA_ARGS__, NULL })

static void start_element(void *context, const char *name, const char **attributes)
{
	struct reading *reading = context;
	bool source = streq(name, "source") && WITHIN(reading, "domain", "devices", "disk");

	for (; *attributes; attributes += 2) {
		if (source && (streq(attributes[0], "dev") || streq(attributes[0], "file")))
			words_add(&reading->domain.sources, xstrdup(attributes[1]));
		if (!reading->open.count && streq(attributes[0], "id"))
			reading->domain.active = !streq(attributes[1], "-1");
	}
	words_add(&reading->open, xstrdup(name));
}

static void end_element(void *context, const char *name)
{
	struct reading *reading = context;

	words_remove(&reading->open, reading->open.count - 1);
}

static void add_text(void *context, const char *text, int length)
{
	struct reading *reading = context;
	size_t used = strlen(reading->uuid);

	if (WITHIN(reading, "domain", "uuid"))
		memcpy(reading->uuid + used, text, min_t(size_t, length, MAX_UUID_TEXT - used));
}

/* libvirt writes no DOCTYPE, and without one there are no entities to expand. */
static void refuse_doctype(void *context, const char *name, const char *system_id,
			   const char *public_id, int has_subset)
{
	struct reading *reading = context;

	XML_StopParser(reading->parser, XML_FALSE);
}

static void parse(XML_Parser parser, FILE *file, const char *origin)
{
	size_t length, total = 0;
	char piece[4096];

	do {
		length = fread(piece, 1, sizeof(piece), file);
		total += length;
		if (ferror(file))
			die("%s: cannot be read: %m", origin);
		if (total > MAX_XML_SIZE)
			die("%s: is larger than 16 MiB; give the XML of one domain", origin);
		if (XML_Parse(parser, piece, length, !length) == XML_STATUS_OK)
			continue;
		die("%s: is not the XML of a domain: %s in line %lu; give what 'virsh dumpxml' prints",
		    origin, XML_GetErrorCode(parser) == XML_ERROR_ABORTED ? "it has a DOCTYPE" :
			    XML_ErrorString(XML_GetErrorCode(parser)),
		    XML_GetCurrentLineNumber(parser));
	} while (length);
}

struct domain domain_read(FILE *file, const char *origin)
{
	struct reading reading = { .parser = XML_ParserCreate(NULL) };
	u8 uuid[VD_UUID_SIZE];

	if (!reading.parser)
		die("out of memory");
	XML_SetUserData(reading.parser, &reading);
	XML_SetElementHandler(reading.parser, start_element, end_element);
	XML_SetCharacterDataHandler(reading.parser, add_text);
	XML_SetStartDoctypeDeclHandler(reading.parser, refuse_doctype);
	parse(reading.parser, file, origin);
	XML_ParserFree(reading.parser);
	words_free(&reading.open);

	if (uuid_parse(reading.uuid, uuid))
		die("%s: has no <domain> with a valid <uuid>; give what 'virsh dumpxml' prints",
		    origin);
	reading.domain.uuid = uuid_text(uuid);
	return reading.domain;
}

void domain_free(struct domain *domain)
{
	words_free(&domain->sources);
}
