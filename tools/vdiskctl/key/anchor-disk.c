// SPDX-License-Identifier: GPL-2.0
#include <sys/file.h>

#include "anchor-disk.h"
#include "key.h"

#define RUN_FOLDER		"/run/vdisk"
#define NOTE_FOLDER		RUN_FOLDER "/anchors"

/* NV memory wears out, so a script that anchors in a loop gets this much. */
#define TPM_FIRST_WRITES	32
#define TPM_SECONDS_PER_WRITE	900

/*
 * What "open" leaves for "anchor" and "close". It is filed under the disk's
 * device number, which survives a rename. Numbers are reused, so it also holds
 * the kernel's count of disks made since boot.
 */
struct note {
	char *path;
	char *disk_sequence;
	struct anchor_place *place;	/* NULL if there is no note for this disk */
	u64 since;			/* seconds */
	u64 writes;			/* on demand, since then */
};

static struct note note_read(const char *name)
{
	struct mapper_info info = {};
	struct json_object *json;
	struct note note = {};

	mapper_exists(name, &info);
	note.path = xasprintf(NOTE_FOLDER "/%s", device_number_text(info.number).s);
	note.disk_sequence = block_attribute(info.number, "diskseq") ?: xstrdup("");
	json = json_object_from_file(note.path);
	if (streq(json_get_string(json, "diskseq") ?: "none", note.disk_sequence)) {
		note.place = anchor_place(json_get_string(json, "anchor"),
					  json_get_string(json, "tpm"));
		note.since = json_get_u64(json, "since");
		note.writes = json_get_u64(json, "writes");
	}
	json_object_put(json);
	return note;
}

static char *note_write(const struct note *note, const struct anchor_place *place)
{
	struct json_object *json = json_object_new_object();
	const char *text;
	int r;

	json_set_string(json, "diskseq", note->disk_sequence);
	json_set_string(json, "anchor", place->name);
	json_set_string(json, "tpm", place->tpm);
	json_set_u64(json, "since", note->since ?: clock_seconds());
	json_set_u64(json, "writes", note->writes);
	text = json_object_to_json_string(json);

	mkdir(RUN_FOLDER, 0755);
	mkdir(NOTE_FOLDER, 0700);
	r = write_whole_file(note->path, text, strlen(text), true);
	json_object_put(json);
	return r ? xasprintf("%s: %s", note->path, strerror(-r)) : NULL;
}

static void note_free(struct note *note)
{
	free(note->path);
	free(note->disk_sequence);
	anchor_place_free(note->place);
}

static char *ask_kernel(const char *name, struct vd_disk_anchor *anchor)
{
	struct words words;
	char *reply;
	size_t size;

	if (mapper_try_message(name, &reply, "anchor"))
		return reply;
	words = words_split(reply, "\n ");
	size = hex_decode(word_value(&words, "anchor"), anchor, sizeof(*anchor));
	words_free(&words);
	free(reply);
	return size == sizeof(*anchor) ? NULL : xstrdup("the kernel's reply is not an anchor");
}

/* The state is durable before it is anchored, so a crash between the two raises no alarm. */
static char *move_anchor(const char *name, const struct anchor_place *place)
{
	struct vd_disk_anchor anchor;

	return ask_kernel(name, &anchor) ?: anchor_write(place, &anchor);
}

char *anchoring_start(const char *name, const struct anchor_place *place)
{
	struct note note = note_read(name);
	char *cause = move_anchor(name, place) ?: note_write(&note, place);

	note_free(&note);
	return cause;
}

/* Held until the program ends, so that an older anchor never lands on a newer. */
static void take_turn(void)
{
	static int fd = -1;

	if (fd < 0)
		fd = open(NOTE_FOLDER, O_RDONLY | O_CLOEXEC);
	if (fd >= 0)
		flock(fd, LOCK_EX);
}

void key_mapping_closing(const char *name)
{
	struct note note = note_read(name);
	char *cause = NULL;

	if (note.place) {
		take_turn();
		cause = move_anchor(name, note.place);
	}
	if (cause)
		warning("%s: cannot move the anchor %s: %s; the next open does, and until then a rollback to it would go unnoticed",
			name, note.place->name, cause);
	free(cause);
	note_free(&note);
}

static void spend_tpm_write(const char *name, struct note *note)
{
	u64 elapsed = (u64)clock_seconds() - note->since;

	if (note->writes++ < TPM_FIRST_WRITES + elapsed / TPM_SECONDS_PER_WRITE)
		return;
	die("%s: anchored so often that the TPM would wear out; try again in %s, or anchor in a file",
	    name, duration_text(TPM_SECONDS_PER_WRITE - elapsed % TPM_SECONDS_PER_WRITE).s);
}

bool store_rolled_back(const char *name)
{
	struct mapped *mapped = mapped_read(name);
	bool failed = word_number(&mapped->status, "rolled_back");

	mapped_free(mapped);
	return failed;
}

static char *anchor_again(const char *name, struct note *note)
{
	struct vd_disk_anchor old, new;
	char *cause = ask_kernel(name, &new);

	if (cause || (anchor_read(note->place, &old) && !memcmp(&old, &new, sizeof(new))))
		return cause;
	if (note->place->in_tpm)
		spend_tpm_write(name, note);
	return note_write(note, note->place) ?: anchor_write(note->place, &new);
}

/* Overwriting an anchor that the open did not check would hide a rollback. */
static char *anchor_elsewhere(const char *name, const struct anchor_place *place, bool replace)
{
	struct vd_disk_anchor old;

	if (anchor_read(place, &old) && !replace)
		die("%s: %s, so it stays as it is; replace it with --allow-rollback", place->name,
		    store_rolled_back(name) ? "the disk failed its anchor" :
					     "the disk was not checked against this anchor");
	return anchoring_start(name, place);
}

void anchoring_move(const char *name, const struct anchor_place *place, bool replace)
{
	struct note note;
	char *cause;

	take_turn();
	note = note_read(name);
	if (!place && !note.place)
		die("%s: has no anchor to move; name one with --anchor", name);
	if (!place || (note.place && streq(place->name, note.place->name)))
		cause = anchor_again(name, &note);
	else
		cause = anchor_elsewhere(name, place, replace);
	if (cause)
		die("%s: cannot move the anchor %s: %s", name, (place ?: note.place)->name, cause);
	note_free(&note);
}
