// SPDX-License-Identifier: GPL-2.0
#include <glob.h>

#include "anchor-disk.h"
#include "store-key.h"

/* The lock of this name keeps an older anchor from landing on a newer. */
#define NOTE_FOLDER		RUN_FOLDER "/anchors"

/* NV memory wears out, so a script that anchors in a loop gets this much. */
#define TPM_FIRST_WRITES	32
#define TPM_SECONDS_PER_WRITE	900

/*
 * What "open" leaves for "anchor" and "close". It is filed under the number of the mapped
 * device that was opened first, or under the store's instance once that number is reused.
 * The instance tells this time that the store is open from all others. An older module
 * has none, and one disk, so the kernel's count of disks made since boot serves in its place.
 */
struct note {
	char *path;
	const char *key;		/* of the instance in the file */
	char *instance;
	struct anchor_place *place;	/* NULL if there is no note for this store */
	u64 since;			/* seconds */
	u64 writes;			/* on demand, since then */
};

static bool note_load(struct note *note, const char *path)
{
	struct json_object *json = json_object_from_file(path);

	if (streq(json_get_string(json, note->key) ?: "none", note->instance)) {
		note->place = anchor_place(json_get_string(json, "anchor"),
					   json_get_string(json, "tpm"));
		note->since = json_get_u64(json, "since");
		note->writes = json_get_u64(json, "writes");
	}
	json_object_put(json);
	return note->place;
}

static struct note note_read(const char *name)
{
	struct mapped *mapped = mapped_read(name);
	struct note note = { .key = "instance" };
	struct mapper_info info = {};
	glob_t found = {};

	mapper_exists(name, &info);
	note.path = xasprintf(NOTE_FOLDER "/%s", device_number_text(info.number).s);
	if (word_is(&mapped->status, note.key, "")) {
		note.key = "diskseq";
		note.instance = block_attribute(info.number, note.key) ?: xstrdup("");
	} else {
		note.instance = xstrdup(word_value(&mapped->status, note.key));
	}
	if (mapped->encrypted)
		glob(NOTE_FOLDER "/*", 0, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc && !note.place; i++) {
		if (!note_load(&note, found.gl_pathv[i]))
			continue;
		free(note.path);
		note.path = xstrdup(found.gl_pathv[i]);
	}
	globfree(&found);
	mapped_free(mapped);
	return note;
}

/* The note of another store may be in the place of a new one, and that store may be open. */
static void set_aside(const char *path)
{
	struct json_object *json = json_object_from_file(path);
	const char *instance = json_get_string(json, "instance");
	char *aside = instance ? xasprintf(NOTE_FOLDER "/%s", instance) : NULL;

	if (aside)
		rename(path, aside);
	free(aside);
	json_object_put(json);
}

static char *note_write(const struct note *note, const struct anchor_place *place)
{
	struct json_object *json = json_object_new_object();
	const char *text;
	int r;

	if (!note->place)
		set_aside(note->path);
	json_set_string(json, note->key, note->instance);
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
	free(note->instance);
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
	struct note note;
	char *cause;

	lock_take(NOTE_FOLDER);
	note = note_read(name);
	cause = move_anchor(name, place) ?: note_write(&note, place);
	lock_drop(NOTE_FOLDER);
	note_free(&note);
	return cause;
}

/* A TPM is spared until the last writer closes. */
static void anchor_at_close(const struct mapped *mapped, const struct note *note)
{
	struct mapped *other = mapped_beside(mapped);
	bool last = !other || other->read_only;
	char *cause = last || !note->place->in_tpm ? move_anchor(mapped->name, note->place) : NULL;

	if (cause)
		warning("%s: cannot move the anchor %s: %s; the next open does, and until then a rollback to it would go unnoticed",
			mapped->name, note->place->name, cause);
	if (!other)
		unlink(note->path);
	mapped_free(other);
	free(cause);
}

void key_mapping_closing(const struct mapped *mapped)
{
	struct note note;

	if (mapped->read_only || !mapped->encrypted)
		return;
	lock_take(NOTE_FOLDER);
	note = note_read(mapped->name);
	if (note.place)
		anchor_at_close(mapped, &note);
	lock_drop(NOTE_FOLDER);
	note_free(&note);
}

void key_check_joining(const struct args *args, const struct mapped *mapped)
{
	struct anchor_place *place;
	struct note note;

	if (!mapped->encrypted)
		refuse_key_options(args, mapped->name, "not encrypted");
	place = anchor_place(arg_string(args, "anchor"), arg_string(args, "tpm"));
	if (!place)
		return;
	note = note_read(mapped->name);
	/* Under --policy report, a store that has failed its anchor is open and has no note. */
	if (note.place ? !streq(note.place->name, place->name) :
			 !(arg_choice(args, "policy", 0) && store_rolled_back(mapped->name)))
		die("%s: is open, and was not checked against the anchor %s; name the same anchor whenever the store is opened",
		    mapped->name, place->name);
	note_free(&note);
	anchor_place_free(place);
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

	lock_take(NOTE_FOLDER);
	note = note_read(name);
	if (!place && !note.place)
		die("%s: has no anchor to move; name one with --anchor", name);
	if (!place || (note.place && streq(place->name, note.place->name)))
		cause = anchor_again(name, &note);
	else
		cause = anchor_elsewhere(name, place, replace);
	if (cause)
		die("%s: cannot move the anchor %s: %s", name, (place ?: note.place)->name, cause);
	lock_drop(NOTE_FOLDER);
	note_free(&note);
}
