// SPDX-License-Identifier: GPL-2.0
#include "status.h"

static __printf(2, 3) void advise(struct words *advice, const char *format, ...)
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

static char *device_word(dev_t number, const char *fallback)
{
	return number ? shell_word(device_name(number)) : xstrdup(fallback);
}

static void advise_on_device(const struct mapped *mapped, unsigned int i, const char *name,
			     struct words *advice)
{
	const struct mapped_member *device = &mapped->devices[i];
	const struct mapped_member *last = &mapped->devices[mapped->nr_devices - 1];
	char *path = device_word(device->number, "DEVICE");
	char *replacement = device_word(device->replacement, "");
	char *spare = device_word(last->standby && last->size >= device->size ? last->number : 0, "NEW");

	if (word_is(&mapped->status, "move", "remove") &&
	    word_number(&mapped->status, "move_device") == i) {
		/* Whatever is wrong with it, it is on its way out. */
	} else if (device->out && !device->replacement) {
		advise(advice, "If device %u is back: vdiskctl device add %s %s", i, name, path);
		advise(advice, "If it is lost: vdiskctl device replace %s %u %s", name, i, spare);
	} else if (device->full) {
		advise(advice, "%s cannot grow: free space on the file system or pool that holds it, or check that for errors",
		       path);
	} else if (device->replacement_stuck) {
		advise(advice, "The replacement of device %u cannot be written: vdiskctl device release %s %s",
		       i, name, replacement);
	} else if (device->stuck && !device->replacement) {
		advise(advice, "Device %u cannot be written: vdiskctl device replace %s %u NEW", i,
		       name, i);
	} else if (device->avoided && !device->replacement) {
		advise(advice, "Device %u has refused writes; before it fails: vdiskctl device replace %s %u NEW",
		       i, name, i);
	}
	free(spare);
	free(replacement);
	free(path);
}

static void advise_on_devices(const struct mapped *mapped, const char *name, struct words *advice)
{
	struct table *table = mapper_table(mapped->name);

	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		advise_on_device(mapped, i, name, advice);
	for (unsigned int i = 0; i < table->devices.count; i++) {
		dev_t number = device_number(table->devices.list[i]);
		char *path = shell_word(device_name(number));

		if (!mapped_uses(mapped, number))
			advise(advice, "A device is no longer used: vdiskctl device release %s %s",
			       name, path);
		free(path);
	}
	table_free(table);
}

static void advise_on_backing(const struct mapped *mapped, const char *name, struct words *advice)
{
	struct table *table = mapper_table(mapped->name);
	bool needed = word_number(&mapped->status, "needs_backing");

	if (needed && word_is(&mapped->status, "backing", "none"))
		advise(advice, "Reads need the backing: close the disk, then vdiskctl open --backing SOURCE");
	else if (needed && word_number(&mapped->status, "backing_failed"))
		advise(advice, "The backing cannot be read: bring it back, or vdiskctl close %s and open it",
		       name);
	else if (!needed && table_find(table, "backing"))
		advise(advice, "To detach the backing: vdiskctl stream %s", name);
	table_free(table);
}

static void advise_on_quota(const struct mapped *mapped, const char *name, struct words *advice)
{
	char *disk = shell_word(xstrdup(mapped->disk));

	advise(advice, "Delete snapshots, run fstrim, or: vdiskctl disk quota %s SIZE %s", disk,
	       name);
	free(disk);
}

static void advise_on_job(const struct mapped *mapped, const char *name, struct words *advice)
{
	const struct words *status = &mapped->status;
	const char *job = word_value(status, "job");
	int error = word_number(status, "job_error");

	if (error == ESTALE)
		advise(advice, "The backing has changed: close the disk, put the original back, and open it");
	if (word_is(status, "job_reason", "user") || word_is(status, "job_reason", "error"))
		advise(advice, "To resume the %s: vdiskctl job resume %s", job, name);
	if (streq(job, "resilver") && error == EILSEQ)
		advise(advice, "To finish it without the unreadable blocks: vdiskctl job accept-loss %s",
		       name);
	else if (word_is(status, "move", job) && error == EUCLEAN)
		advise(advice, "Leaked blocks are in its way: close the disk, then vdiskctl check --repair");
	else if (word_is(status, "move", job) && error)
		advise(advice, "To cancel it: vdiskctl job cancel %s", name);
	else if (streq(job, "stream") && error && word_is(status, "health", "damaged"))
		advise(advice, "If it stops again, cancel it so that a scrub can run: vdiskctl job cancel %s",
		       name);
}

struct words status_advice(const struct mapped *mapped)
{
	const struct words *status = &mapped->status;
	struct words advice = {};
	char *name;

	if (mapped->snapshot)
		return advice;
	name = shell_word(xstrdup(mapped->name));
	if (word_number(status, "taken_over"))
		advise(&advice, "Another host has taken the store over: vdiskctl close %s", name);
	else if (word_number(status, "needs_repair"))
		advise(&advice, "Metadata is damaged: vdiskctl close %s, then vdiskctl check --repair",
		       name);
	else if (word_is(status, "health", "failed"))
		advise(&advice, "Nothing can be written: vdiskctl close %s, then open it with the devices that work",
		       name);
	else
		advise_on_devices(mapped, name, &advice);
	if (word_is(status, "health", "damaged") && !word_number(status, "needs_repair"))
		advise(&advice, "Run vdiskctl scrub --wait %s, and write the ranges that it lists again",
		       name);
	if (mapped_at_quota(mapped))
		advise_on_quota(mapped, name, &advice);
	else if (!word_is(status, "space", "ok") && !mapped_has_full_device(mapped))
		advise(&advice, "Delete snapshots, run fstrim, or: vdiskctl device add %s DEVICE",
		       name);
	if (word_number(status, "leaked"))
		advise(&advice, "To recover space lost to damage: close the disk, then vdiskctl check --repair");
	if (word_number(status, "rolled_back"))
		advise(&advice, "The store is older than its anchor: check its content before use");
	advise_on_backing(mapped, name, &advice);
	advise_on_job(mapped, name, &advice);
	free(name);
	return advice;
}
