// SPDX-License-Identifier: GPL-2.0
/* Reads /etc/vdisktab. */
#include <ctype.h>
#include <uuid/uuid.h>

#include "boot.h"
#include "open/mapping.h"

#define MAX_FILE_SIZE			(1 << 20)
#define DEFAULT_DEVICE_TIMEOUT_MS	30000
/* Escaped, and inside the longest unit name made from it, it must fit in 255 bytes. */
#define MAX_NAME_LENGTH			56

#define BYTE_ORDER_MARK			"\xef\xbb\xbf"
#define NO_BREAK_SPACE			"\xc2\xa0"

enum { FIELD_NAME, FIELD_DEVICES, FIELD_KEY_FILE, FIELD_OPTIONS, NR_FIELDS };

/* Turns \040 and the like into their bytes, as in fstab. */
static char *unescape(char *text)
{
	char *from = text, *to = text;

	while (*from) {
		if (from[0] == '\\' && strspn(from + 1, "01234567") >= 3 && from[1] <= '3' &&
		    !after_prefix(from + 1, "000")) {
			*to++ = (from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0');
			from += 4;
		} else {
			*to++ = *from++;
		}
	}
	*to = '\0';
	return text;
}

static bool is_placeholder(const char *field)
{
	return !field || streq(field, "-") || streq(field, "none");
}

/* Each of the following returns what is wrong with its field, or NULL. */

static char *check_path(const char *path)
{
	const char *c;

	if (path[0] != '/')
		return xasprintf("'%s' is not an absolute path; begin it with '/'", path);
	for (c = path; *c; c++)
		if (iscntrl((unsigned char)*c))
			return xasprintf("'%s' has a control character; rename it", path);
	return NULL;
}

static char *parse_name(struct vdisktab_entry *entry, char *field)
{
	const char *c;

	entry->name = field;
	if (strlen(field) > MAX_NAME_LENGTH)
		return xasprintf("the name is over %d bytes long; shorten it", MAX_NAME_LENGTH);
	for (c = field; *c; c++)
		if (!isalnum((unsigned char)*c) && (c == field || !strchr("+-.:=@_", *c)))
			return xasprintf("'%s' is not a valid name for a disk; %s", field,
					 "begin with a letter or digit, and add only +-.:=@_");
	return NULL;
}

/* blkid prints a UUID in quotes, and people paste that. */
static char *parse_uuid(struct vdisktab_entry *entry, char *text)
{
	size_t length = strlen(text);

	if (length >= 2 && text[0] == '"' && text[length - 1] == '"') {
		text[length - 1] = '\0';
		text++;
	}
	if (uuid_parse(text, entry->uuid))
		return xasprintf("'%s' is not a UUID; 'vdiskctl scan' shows them", text);
	entry->by_uuid = true;
	words_add(&entry->devices, xasprintf("UUID=%s", uuid_text(entry->uuid).s));
	return NULL;
}

static char *parse_devices(struct vdisktab_entry *entry, char *field)
{
	char *path, *fault;

	if (!field)
		return xstrdup("no devices follow the name; add UUID=... or their paths");
	if (!strncasecmp(field, "UUID=", 5))
		return parse_uuid(entry, field + 5);

	while ((path = strsep(&field, ","))) {
		fault = check_path(unescape(path));
		if (fault)
			return fault;
		words_add(&entry->devices, path);
	}
	return NULL;
}

static bool names_path(const struct command_option *option, const char *value)
{
	if (streq(option->name, "tpm"))
		return value[0] == '/';
	if (streq(option->name, "anchor") && (streq(value, "tpm") || after_prefix(value, "tpm:")))
		return false;
	return streq(option->value, "FILE") || streq(option->value, "DEVICE") ||
	       streq(option->value, "SOURCE");
}

static char *add_open_option(struct vdisktab_entry *entry, const char *name, char *value)
{
	const struct command_option *option = find_option(entry->open_args.command, name);

	if (!option)
		return xasprintf("there is no option '%s'; see vdisktab(5)", name);
	if (!option->value) {
		if (value)
			return xasprintf("'%s' takes no value; remove '=%s'", name, value);
		words_add(&entry->open_options, xasprintf("--%s", name));
		return NULL;
	}
	if (!value || !*value)
		return xasprintf("'%s' lacks its value; write %s=%s", name, name, option->value);

	words_add(&entry->open_options, xasprintf("--%s=%s", name, unescape(value)));
	if (!names_path(option, value))
		return NULL;
	words_add(&entry->paths, value);
	return check_path(value);
}

static char *parse_option(struct vdisktab_entry *entry, char *word)
{
	const char *timeout = after_prefix(word, "device-timeout=");
	char *name;

	if (timeout) {
		if (!parse_milliseconds(timeout, &entry->device_timeout_ms))
			return xasprintf("'%s' is not a time; write one such as 90s", timeout);
	} else if (streq(word, "noauto")) {
		entry->noauto = true;
	} else if (streq(word, "libvirt")) {
		entry->libvirt = true;
		entry->noauto = true;
	} else if (streq(word, "nofail")) {
		entry->nofail = true;
	} else if (streq(word, "noscrub")) {
		entry->noscrub = true;
	} else if (streq(word, "_netdev")) {
		entry->netdev = true;
	} else if (*word && !streq(word, "defaults")) {
		name = strsep(&word, "=");
		/* A scrub has to write. */
		entry->noscrub |= streq(name, "read-only") || streq(name, "snapshot");
		return add_open_option(entry, name, word);
	}
	return NULL;
}

static char *parse_entry(struct vdisktab_entry *entry, char **fields)
{
	char *fault, *options = fields[FIELD_OPTIONS];

	fault = parse_name(entry, fields[FIELD_NAME]) ?:
		parse_devices(entry, fields[FIELD_DEVICES]);
	if (fault)
		return fault;
	if (!is_placeholder(fields[FIELD_KEY_FILE])) {
		if (fields[FIELD_KEY_FILE][0] != '/')
			return xasprintf("'%s' stands where the key file belongs; %s",
					 fields[FIELD_KEY_FILE],
					 "give its absolute path, or put 'none' before the options");
		fault = add_open_option(entry, "key-file", fields[FIELD_KEY_FILE]);
	}
	if (is_placeholder(options))
		return fault;
	while (!fault && options)
		fault = parse_option(entry, strsep(&options, ","));
	return fault;
}

static void add_all(struct words *to, const struct words *from)
{
	for (unsigned int i = 0; i < from->count; i++)
		words_add(to, from->list[i]);
}

static void parse_as_open(void *context)
{
	struct vdisktab_entry *entry = context;
	struct words line = {};

	add_all(&line, &entry->open_options);
	words_add(&line, entry->name);
	add_all(&line, &entry->devices);
	args_parse_for(&entry->open_args, entry->open_args.command, line.count, line.list);
	free(line.list);
	open_check_args(&entry->open_args);
}

static char *add_line(struct vdisktab *tab, char *line, unsigned int number,
		      const struct command *open)
{
	struct vdisktab_entry entry = {
		.open_args.command = open,
		.line = number,
		.device_timeout_ms = DEFAULT_DEVICE_TIMEOUT_MS,
	};
	const struct vdisktab_entry *earlier;
	char *fields[NR_FIELDS] = {};
	unsigned int count = 0;
	char *word, *fault;

	while ((word = strsep(&line, " \t\f\v")) && word[0] != '#') {
		if (!*word)
			continue;
		if (count == NR_FIELDS)
			return xasprintf("'%s' is a fifth field; join options with commas alone",
					 word);
		fields[count++] = word;
	}
	if (!count)
		return NULL;

	fault = parse_entry(&entry, fields) ?: attempt(parse_as_open, &entry);
	if (fault)
		return fault;
	earlier = vdisktab_find(tab, entry.name);
	if (earlier)
		return xasprintf("line %u already lists '%s'; rename one of them", earlier->line,
				 entry.name);

	tab->entries = xgrowarray(tab->entries, tab->count, sizeof(entry));
	tab->entries[tab->count++] = entry;
	return NULL;
}

static void blank_out(char *text, const char *unwanted)
{
	while ((text = strstr(text, unwanted)))
		text = memset(text, ' ', strlen(unwanted));
}

/* Returns the file's text, with what editors and web pages slip in turned into spaces. */
static char *read_text(const char *path)
{
	char *text = xzalloc(MAX_FILE_SIZE + 2);
	FILE *file = fopen(path, "re");
	size_t size;

	if (!file)
		die("%s: %m; see vdisktab(5)", path);
	size = fread(text, 1, MAX_FILE_SIZE + 1, file);
	if (ferror(file))
		die("%s: %m; see vdisktab(5)", path);
	fclose(file);
	if (size > MAX_FILE_SIZE)
		die("%s: larger than 1 MiB; is it a vdisktab?", path);
	if (strlen(text) != size)
		die("%s: holds NUL bytes, as UTF-16 does; save it as UTF-8", path);

	blank_out(text, BYTE_ORDER_MARK);
	blank_out(text, NO_BREAK_SPACE);
	return text;
}

/* A line ends with LF, CR or both. */
static char *take_line(char **rest)
{
	char *line = *rest, *end = line + strcspn(line, "\r\n");

	*rest = after_prefix(end, "\r\n") ? end + 2 : end + !!*end;
	*end = '\0';
	return line;
}

static bool is_store_line(const struct vdisktab_entry *entry)
{
	return arg_given(&entry->open_args, "store");
}

/* As far as the file tells: the lines name it in the same way, and one knows of its disks. */
static bool share_a_store(const struct vdisktab_entry *a, const struct vdisktab_entry *b)
{
	return a != b && words_find(&b->devices, a->devices.list[0]) >= 0 &&
	       (is_store_line(a) || is_store_line(b) || arg_given(&a->open_args, "disk") ||
		arg_given(&b->open_args, "disk"));
}

/* The line that is likeliest to be open when the time for a scrub has come goes first. */
static bool scrubs_before(const struct vdisktab_entry *a, const struct vdisktab_entry *b)
{
	if (is_store_line(a) != is_store_line(b))
		return is_store_line(a);
	return a->noauto != b->noauto ? b->noauto : a < b;
}

void vdisktab_relate(struct vdisktab *tab)
{
	struct vdisktab_entry *end = tab->entries + tab->count;

	for (struct vdisktab_entry *entry = tab->entries; entry < end; entry++) {
		for (const struct vdisktab_entry *other = tab->entries; other < end; other++) {
			if (!share_a_store(entry, other))
				continue;
			if (is_store_line(other) && !is_store_line(entry) && !entry->store_line) {
				entry->store_line = other->name;
				entry->netdev |= other->netdev;
			}
			if (scrubs_before(other, entry) &&
			    (!other->noscrub || is_store_line(other)))
				entry->noscrub = true;
		}
	}
}

struct vdisktab *vdisktab_read(const char *path, const struct command *open)
{
	struct vdisktab *tab = xzalloc(sizeof(*tab));
	char *rest = read_text(path), *fault;

	for (unsigned int number = 1; *rest; number++) {
		fault = add_line(tab, take_line(&rest), number, open);
		if (fault) {
			warning("%s:%u: %s", path, number, fault);
			tab->nr_bad_lines++;
			free(fault);
		}
	}
	return tab;
}

const struct vdisktab_entry *vdisktab_find(const struct vdisktab *tab, const char *name)
{
	for (unsigned int i = 0; i < tab->count; i++)
		if (streq(tab->entries[i].name, name))
			return &tab->entries[i];
	return NULL;
}
