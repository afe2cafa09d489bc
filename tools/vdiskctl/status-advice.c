// SPDX-License-Identifier: GPL-2.0

#include "loop.h"
#include "status.h"

static PRINTF(2, 3) void advise(struct words *advice, const char *format, ...)
{
	va_list ap;

	va_start(ap, format);
	words_add(advice, xvasprintf(format, ap));
	va_end(ap);
}

/* As a word of a command that the user may paste into a shell. Takes over @text. */
static char *shell_word(char *text)
{
	char *word, *end;

	if (!text[strspn(text, PLAIN_CHARACTERS "/")] && text[0] != '#')
		return text;
	word = xzalloc(4 * strlen(text) + 3);
	end = stpcpy(word, "'");
	for (const char *c = text; *c; c++)
		end = *c == '\'' ? stpcpy(end, "'\\''") : mempcpy(end, c, 1);
	*end = '\'';
	free(text);
	return word;
}

static void advise_on_devices(const struct disk *disk, const char *name, struct words *advice)
{
	struct table *table = mapper_table(disk->name);

	for (unsigned int i = 0; i < disk->nr_devices; i++) {
		const struct disk_device *device = &disk->devices[i];
		char *path;

		if (!device->out || device->replacement)
			continue;
		path = device->number ? shell_word(device_name(device->number)) : xstrdup("DEVICE");
		advise(advice, "If device %u is back: vdiskctl device add %s %s", i, name, path);
		advise(advice, "If it is lost: vdiskctl device replace %s %u NEW", name, i);
		free(path);
	}
	for (unsigned int i = 0; i < table->devices.count; i++) {
		dev_t number = device_number(table->devices.list[i]);
		char *path = shell_word(device_name(number));

		if (!disk_uses(disk, number))
			advise(advice, "A device is no longer used: vdiskctl device release %s %s",
			       name, path);
		free(path);
	}
	table_free(table);
}

static void advise_on_backing(const struct disk *disk, const char *name, struct words *advice)
{
	struct table *table = mapper_table(disk->name);
	bool needed = word_number(&disk->status, "needs_backing");

	if (needed && word_is(&disk->status, "backing", "none"))
		advise(advice, "Reads need the backing: close, then vdiskctl open --backing SOURCE");
	else if (!needed && table_find(table, "backing"))
		advise(advice, "To let go of the backing: vdiskctl stream %s", name);
	table_free(table);
}

struct words status_advice(const struct disk *disk)
{
	const struct words *status = &disk->status;
	struct words advice = {};
	char *name;

	if (disk->snapshot)
		return advice;
	name = shell_word(xstrdup(disk->name));
	if (word_is(status, "health", "failed"))
		advise(&advice, "Nothing can be written; mend the devices, vdiskctl close %s, open it",
		       name);
	else
		advise_on_devices(disk, name, &advice);
	if (word_is(status, "health", "damaged"))
		advise(&advice, "Write the lost ranges again, then: vdiskctl scrub --wait %s", name);
	if (!word_is(status, "space", "ok"))
		advise(&advice, "Delete snapshots, run fstrim, or: vdiskctl device add %s DEVICE",
		       name);
	if (word_number(status, "leaked"))
		advise(&advice, "To get back space lost to damage: close, vdiskctl check --repair");
	if (word_number(status, "rolled_back"))
		advise(&advice, "The store is older than its anchor: check its content before use");
	advise_on_backing(disk, name, &advice);
	if (word_is(status, "job_reason", "user") || word_is(status, "job_reason", "error"))
		advise(&advice, "To go on with the %s: vdiskctl job resume %s",
		       word_value(status, "job"), name);
	free(name);
	return advice;
}
