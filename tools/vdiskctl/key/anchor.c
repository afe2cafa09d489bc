// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>

#include "anchor-tpm.h"
#include "anchor.h"
#include "host/host.h"

/* Room for the digits, and for the white space that an editor may add. */
#define MAX_FILE_SIZE	256

struct anchor_place *anchor_place(const char *text, const char *tpm)
{
	struct anchor_place *place;
	const char *digits;
	u64 number = 0;

	if (!text)
		return NULL;
	digits = after_prefix(text, "tpm:");
	if (!*text || (digits && (!parse_number(digits, &number) || number >= NR_TPM_ANCHORS)))
		die_usage("--anchor: '%s' is not a file, tpm, or tpm:0 to tpm:%d", text,
			  NR_TPM_ANCHORS - 1);

	place = xzalloc(sizeof(*place));
	place->in_tpm = digits || streq(text, "tpm");
	place->number = number;
	if (tpm)
		place->tpm = strchr(tpm, ':') ? xstrdup(tpm) : absolute_path(tpm);
	/* Writing replaces the file, which must not be a link to the trusted storage. */
	place->name = place->in_tpm ? xasprintf("tpm:%u", place->number) :
				      realpath(text, NULL) ?: absolute_path(text);
	return place;
}

void anchor_place_free(struct anchor_place *place)
{
	if (!place)
		return;
	free(place->name);
	free(place->tpm);
	free(place);
}

static bool read_file(const char *path, struct vd_disk_anchor *anchor)
{
	char text[MAX_FILE_SIZE + 1] = "";
	struct stat status;
	size_t size = 0;
	FILE *file;
	int c;

	if (lstat(path, &status) && errno == ENOENT)
		return false;
	if (!stat(path, &status) && (!S_ISREG(status.st_mode) || status.st_size > MAX_FILE_SIZE))
		die("%s: is not an anchor; name another file", path);
	file = fopen(path, "re");
	if (!file)
		die("%s: cannot read the anchor: %m; check the path", path);
	while (size < MAX_FILE_SIZE && (c = getc(file)) != EOF)
		if (!isspace(c))
			text[size++] = c;
	if (ferror(file))
		die("%s: cannot read the anchor: %m; check its storage", path);
	fclose(file);
	if (size && hex_decode(text, anchor, sizeof(*anchor)) != sizeof(*anchor))
		die("%s: is not an anchor; name another file", path);
	return size;
}

bool anchor_read(const struct anchor_place *place, struct vd_disk_anchor *anchor)
{
	bool found = false;
	struct tpm tpm;

	if (!place->in_tpm)
		return read_file(place->name, anchor);
	if (tpm_open(&tpm, place->tpm))
		tpm_anchor_read(&tpm, place->number, anchor, &found);
	if (tpm_close(&tpm))
		die("%s: %s; without --anchor the disk opens unchecked", place->name, tpm.error);
	return found;
}

static char *write_file(const char *path, const struct vd_disk_anchor *anchor)
{
	char *digits = hex_encode(anchor, sizeof(*anchor));
	char *line = xasprintf("%s\n", digits);
	int r = write_whole_file(path, line, strlen(line), true);

	free(digits);
	free(line);
	return r ? xstrdup(strerror(-r)) : NULL;
}

char *anchor_write(const struct anchor_place *place, const struct vd_disk_anchor *anchor)
{
	struct tpm tpm;

	if (!place->in_tpm)
		return write_file(place->name, anchor);
	if (tpm_open(&tpm, place->tpm))
		tpm_anchor_write(&tpm, place->number, anchor);
	return tpm_close(&tpm);
}
