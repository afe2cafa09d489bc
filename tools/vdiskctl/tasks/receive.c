// SPDX-License-Identifier: GPL-2.0
/*
 * Reading a transfer into a staging disk. The disk that it is for changes only in the last step,
 * when it adopts that. A staging disk that is left over lets the same transfer go on.
 */
#include <xxhash.h>

#include "tasks.h"
#include "transfer/identity.h"
#include "transfer/sealing.h"
#include "transfer/wire.h"

/* A power cut loses this much of a transfer at most. */
#define SAVE_SECONDS	5

struct receiver {
	const struct args *args;
	struct catalog *catalog;
	char name[VD_NAME_SIZE];
	struct disk_entry disk;		/* its name is empty if it does not exist yet */
	char *stage;
	struct disk_entry base_disk;
	struct snapshot_entry base;
	struct wire wire;
	struct secret *secret;
	struct disk_io io;
	struct vd_receipt receipt;
	u64 writing_to;			/* the receipt's offset, once the writes in flight are done */
	bool hopeless;			/* what has been received is not worth its room */
};

static char *staging_name(const char *disk)
{
	return xasprintf("%.40s~%016llx", disk, (u64)XXH64(disk, strlen(disk), 0));
}

/* As for any command, except that the disk need not exist. */
static void choose_name(const struct args *args, const struct catalog *catalog, char *name)
{
	const char *chosen = arg_string(args, "disk") ?: catalog->presented;
	struct disk_entry *disks = chosen ? NULL : catalog_visible_disks(catalog);

	if (!chosen)
		chosen = disks[0].info.name[0] && !disks[1].info.name[0] ? disks[0].info.name :
									   VD_MAIN_DISK;
	check_disk_name(chosen);
	strscpy(name, chosen, VD_NAME_SIZE);
	free(disks);
}

static __noreturn void refuse_input(const struct receiver *receiver)
{
	check_interrupt();
	if (receiver->receipt.offset)
		die("%s: %s; nothing has changed, and 'vdiskctl send --resume' can go on from byte %llu of the disk",
		    receiver->catalog->name, receiver->wire.err.text, receiver->receipt.offset);
	die("%s: %s; nothing has changed", receiver->catalog->name, receiver->wire.err.text);
}

/* Whoever keeps sealed transfers could put one in their place that is not sealed. */
static void check_sealing(const struct receiver *receiver)
{
	bool sealed = wire_has(&receiver->wire, WIRE_SEALED);
	bool encrypted = catalog_is_encrypted(receiver->catalog);
	bool plaintext = arg_given(receiver->args, "plaintext");
	const char *name = receiver->catalog->name;

	if (!sealed && (arg_given(receiver->args, "sender-key-file") ||
			arg_given(receiver->args, "sender-keys") || (plaintext && !encrypted)))
		die("%s: the transfer is not sealed, yet the options are for one that is; leave them out only if you are sure that it was not replaced",
		    name);
	if (sealed == encrypted || plaintext)
		return;
	if (sealed)
		die("%s: is not encrypted, and the transfer is sealed; keep that as a file, or give --plaintext to store it in the clear",
		    name);
	die("%s: is encrypted, and the transfer is not sealed, so anybody could have made it; give --plaintext to trust it",
	    name);
}

static void check_expected(const struct receiver *receiver)
{
	const struct wire_subject *subject = &receiver->wire.subject;
	const char *expected = arg_string(receiver->args, "snapshot");

	if (expected && !streq(expected, subject->snapshot) &&
	    !is_full_name(expected, subject->disk, subject->snapshot))
		die("%s: the transfer has the snapshot %s@%s, and not %s", receiver->catalog->name,
		    subject->disk, subject->snapshot, expected);
}

static void read_start(struct receiver *receiver)
{
	struct envelope *slots = xalloc_blocks(ENVELOPE_BLOCKS);
	struct wire *wire = &receiver->wire;

	if (wire_read_header(wire, slots))
		refuse_input(receiver);
	check_sealing(receiver);
	if (wire_has(wire, WIRE_SEALED))
		receiver->secret = sealing_find(receiver->args, receiver->catalog, wire->header.key_id,
						wire_has(wire, WIRE_HAS_SLOTS) ? slots : NULL);
	if (wire_read_subject(wire, receiver->secret ? receiver->secret->data : NULL, slots))
		refuse_input(receiver);
	check_expected(receiver);
	wire_tag(&wire->subject, wire->header.key_id, receiver->receipt.tag);
	free(slots);
}

/* Its name is empty if @disk has no snapshot with this identity. */
static struct snapshot_entry find_identity(const struct catalog *catalog,
					   const struct disk_entry *disk, const u8 *identity)
{
	struct snapshot_entry *list = catalog_snapshots(catalog, disk->info.name), *snapshot;
	struct snapshot_entry found = {};
	u8 id[VD_SNAPSHOT_ID_SIZE];

	identity_convert(&disk->info, identity, id);
	for_each_entry(snapshot, list)
		if (!snapshot->info.deleting && !memcmp(snapshot->info.id, id, sizeof(id)))
			found = *snapshot;
	free(list);
	return found;
}

/* A base in another disk makes a new disk a clone, and suits one that is still equal to it. */
static bool try_base_in(struct receiver *receiver, const struct disk_entry *disk)
{
	const struct disk_entry *target = &receiver->disk;

	receiver->base_disk = *disk;
	receiver->base = find_identity(receiver->catalog, disk, receiver->wire.subject.base_id);
	return receiver->base.info.name[0] &&
	       (!target->info.name[0] || disk == target ||
		is_full_name(target->parent, disk->info.name, receiver->base.info.name));
}

static void find_base(struct receiver *receiver)
{
	const struct wire_subject *subject = &receiver->wire.subject;
	bool found = receiver->disk.info.name[0] && try_base_in(receiver, &receiver->disk);
	struct disk_entry *disks = found ? NULL : catalog_visible_disks(receiver->catalog);
	const char *name = receiver->catalog->name;

	for (struct disk_entry *disk = disks; !found && disk->info.name[0]; disk++)
		found = try_base_in(receiver, disk);
	free(disks);
	if (found && receiver->base_disk.info.sector_size == le32_to_cpu(subject->sector_size))
		return;
	if (catalog_find_snapshot(receiver->catalog, receiver->name, subject->base).info.name[0])
		die("%s: its snapshot %s has the name of the transfer's base, but is another; send with --since a snapshot that both sides have",
		    name, subject->base);
	die("%s: the disk %s lacks the transfer's base, the snapshot %s; receive that first, or send with another --since",
	    name, receiver->name, subject->base);
}

/* The store checks this again at the end. Here it saves the time of the transfer. */
static void check_unchanged(const struct receiver *receiver)
{
	const struct vd_snapshot_info *base = &receiver->base.info;
	struct outline now;
	u64 length;

	outline_init(&now, receiver->catalog, receiver->name, NULL);
	now.since = base->generation;
	if (now.size != base->size ||
	    !outline_stems_from(&now, receiver->base_disk.info.name, base->name) ||
	    outline_run_at(&now, 0, &length) != VD_EXTENT_UNCHANGED || length != now.size)
		die("%s: the disk %s has changed since the transfer's base, the snapshot %s; give --force to overwrite that",
		    receiver->catalog->name, receiver->name, base->name);
	outline_exit(&now);
}

static void check_target(struct receiver *receiver)
{
	const struct wire_subject *subject = &receiver->wire.subject;
	const struct catalog *catalog = receiver->catalog;
	bool exists = receiver->disk.info.name[0];
	struct snapshot_entry same;

	if (exists) {
		same = find_identity(catalog, &receiver->disk, subject->id);
		if (same.info.name[0])
			die("%s: the disk %s has this snapshot already, as %s; send a newer one",
			    catalog->name, receiver->name, same.info.name);
	}
	if (exists && !subject->incremental)
		die("%s: has a disk %s already, which a full transfer would overwrite; choose another with --disk, or send with --since",
		    catalog->name, receiver->name);
	if (subject->incremental)
		find_base(receiver);
	if (!exists)
		return;
	same = catalog_find_snapshot(catalog, receiver->name, subject->snapshot);
	if (same.info.name[0] && (!same.info.deleting || same.info.temporary))
		die("%s: the disk %s has another snapshot named %s; delete that first", catalog->name,
		    receiver->name, subject->snapshot);
	if (!arg_given(receiver->args, "force"))
		check_unchanged(receiver);
	disk_check_unused(&receiver->disk);
}

static void abandon(struct catalog *catalog, const char *stage)
{
	catalog_edit(catalog, &(struct edit){ EDIT_ABANDON, stage });
	catalog_finish_merge(catalog, false);
}

static void save_progress(struct receiver *receiver)
{
	catalog_edit(receiver->catalog, &(struct edit){
		EDIT_PROGRESS, receiver->stage, .receipt = receiver->receipt
	});
}

static void keep_or_abandon(void *context)
{
	struct receiver *receiver = context;

	if (receiver->receipt.offset && !receiver->hopeless)
		save_progress(receiver);
	else
		abandon(receiver->catalog, receiver->stage);
}

static void after_failure(void *receiver)
{
	char *failure = attempt(keep_or_abandon, receiver);

	if (failure)
		warning("%s; 'vdiskctl receive --abort' frees what has been received", failure);
	free(failure);
}

/* What the disk's quota leaves. */
static u64 stage_quota(const struct vd_disk_info *disk)
{
	return disk->quota ? max(disk->quota - min(disk->used, disk->quota), VD_MIN_QUOTA) : 0;
}

static void create_stage(struct receiver *receiver)
{
	const struct wire_subject *subject = &receiver->wire.subject;
	struct edit edit = { EDIT_CREATE, receiver->stage, .staging = true };

	if (subject->incremental) {
		edit = (struct edit){
			EDIT_CLONE, receiver->base_disk.info.name, receiver->base.info.name,
			receiver->stage, .quota = stage_quota(&receiver->disk.info), .staging = true
		};
	} else {
		edit.size = le64_to_cpu(subject->size);
		edit.sector_size = le32_to_cpu(subject->sector_size);
	}
	catalog_edit(receiver->catalog, &edit);
}

static void resize_stage(struct receiver *receiver, u64 from)
{
	struct edit edit = { EDIT_RESIZE, receiver->stage, .size = le64_to_cpu(receiver->wire.subject.size) };

	if (edit.size < from) {
		catalog_edit(receiver->catalog, &(struct edit){
			EDIT_CLEAR_END, edit.disk, .size = edit.size, .force = true
		});
		edit.kind = EDIT_SHRINK;
	}
	if (edit.size != from)
		catalog_edit(receiver->catalog, &edit);
}

static bool can_go_on_in(const struct receiver *receiver, const struct disk_entry *stage)
{
	return !memcmp(stage->info.receipt.tag, receiver->receipt.tag, VD_SNAPSHOT_ID_SIZE) &&
	       (!receiver->wire.subject.incremental ||
		is_full_name(stage->parent, receiver->base_disk.info.name, receiver->base.info.name));
}

static void open_stage(struct receiver *receiver)
{
	struct catalog *catalog = receiver->catalog;
	struct disk_entry stage = catalog_find_disk(catalog, receiver->stage);
	u64 start = le64_to_cpu(receiver->wire.subject.start);
	bool resumes = stage.info.staging && can_go_on_in(receiver, &stage);

	if (start > (resumes ? stage.info.receipt.offset : 0))
		die("%s: the transfer goes on from byte %llu, but the data before that is not all here; get a new token with 'vdiskctl receive --token'",
		    catalog->name, start);
	if (stage.info.staging && !resumes)
		abandon(catalog, receiver->stage);
	if (resumes)
		receiver->receipt.offset = stage.info.receipt.offset;
	else
		create_stage(receiver);
	if (catalog->closed)
		catalog_start(catalog);
	undo_add(after_failure, receiver);

	/* The base was cloned by its name. */
	if (receiver->base.info.name[0] &&
	    catalog_find_snapshot(catalog, receiver->base_disk.info.name,
				  receiver->base.info.name).info.generation !=
	    receiver->base.info.generation)
		die("%s: the transfer's base has been deleted meanwhile", catalog->name);
	stage = catalog_disk(catalog, receiver->stage);
	if (catalog->closed)
		disk_io_open_to_write(&receiver->io, receiver->args, catalog, &stage.info);
	resize_stage(receiver, stage.info.size);
	if (!catalog->closed)
		disk_io_open_to_write(&receiver->io, receiver->args, catalog, &stage.info);
}

static void check_written(struct receiver *receiver, int error)
{
	receiver->hopeless = error;
	if (error == -ENOSPC || error == -EDQUOT)
		die("%s: the store or the quota of %s is full; nothing has changed, so make room and send it again",
		    receiver->catalog->name, receiver->name);
	if (error)
		die("%s: cannot write the disk %s: %s; see 'vdiskctl status'", receiver->catalog->name,
		    receiver->name, strerror(-error));
}

static void finish_writes(struct receiver *receiver)
{
	check_written(receiver, disk_io_finish(&receiver->io));
	receiver->receipt.offset = max(receiver->receipt.offset, receiver->writing_to);
}

static void start_writes(struct receiver *receiver, struct frame *frame)
{
	if (frame->end <= receiver->receipt.offset)
		return;
	for (unsigned int i = 0; i < frame->nr_zeros; i++)
		check_written(receiver, disk_io_discard(&receiver->io, frame->zero_ranges[i]));
	disk_io_start(&receiver->io, VD_WRITE, frame->data_ranges, frame->nr_data, frame->data);
	receiver->writing_to = frame->end;
}

/* One frame is read while the one before it is written. */
static void receive_frames(struct receiver *receiver)
{
	struct frame *frames = xzalloc(2 * sizeof(*frames)), *now = frames, *last = frames + 1;
	double saved = clock_seconds();
	struct progress progress;

	now->data = xalloc_blocks(WIRE_MAX_DATA / VD_BLOCK_SIZE);
	last->data = xalloc_blocks(WIRE_MAX_DATA / VD_BLOCK_SIZE);
	progress_start(&progress, "receive", le64_to_cpu(receiver->wire.subject.size));
	for (;;) {
		int error = wire_read_frame(&receiver->wire, now);

		finish_writes(receiver);
		if (error)
			refuse_input(receiver);
		if (frame_is_empty(now))
			break;
		if (clock_seconds() - saved >= SAVE_SECONDS) {
			save_progress(receiver);
			saved = clock_seconds();
		}
		progress_update(&progress, now->end);
		start_writes(receiver, now);
		swap(now, last);
	}
	progress_end(&progress);
	free(now->data);
	free(last->data);
	free(frames);
}

static void adopt(struct receiver *receiver)
{
	const struct wire_subject *subject = &receiver->wire.subject;
	struct edit edit = {
		EDIT_ADOPT, receiver->stage, subject->snapshot, receiver->name,
		.time = le64_to_cpu(subject->time), .force = arg_given(receiver->args, "force")
	};

	if (receiver->secret)
		sealing_remember(receiver->catalog, receiver->secret);
	identity_convert(&receiver->base_disk.info, subject->id, edit.id);
	receiver->disk = catalog_find_disk(receiver->catalog, receiver->name);
	disk_replace_content(receiver->args, receiver->catalog, &receiver->disk, &edit,
			     le64_to_cpu(subject->size), receiver->base.info.needs_backing);
	undo_drop(receiver);
	catalog_finish_merge(receiver->catalog, false);
}

static void begin(struct receiver *receiver, const struct args *args, struct catalog *catalog)
{
	*receiver = (struct receiver){ args, catalog, .wire.file = stdin };
	choose_name(args, catalog, receiver->name);
	receiver->stage = staging_name(receiver->name);
}

/* Another receive into the same disk waits until this command has ended. */
static void take_turn(struct receiver *receiver)
{
	const struct mapped *mapped = receiver->catalog->mapped;

	if (mapped) {
		char *subject = xasprintf("%s/%s", mapped->uuid, receiver->stage);

		lock_take(subject);
		free(subject);
	}
	receiver->disk = catalog_find_disk(receiver->catalog, receiver->name);
}

void transfer_receive(const struct args *args, struct catalog *catalog)
{
	struct receiver receiver;

	begin(&receiver, args, catalog);
	fcntl(STDIN_FILENO, F_SETPIPE_SZ, WIRE_MAX_DATA);
	read_start(&receiver);
	take_turn(&receiver);
	check_target(&receiver);
	open_stage(&receiver);
	receive_frames(&receiver);
	disk_io_close(&receiver.io);
	adopt(&receiver);
	print_line("%s: received the snapshot %s of %s, as %s@%s", catalog->name,
		   receiver.wire.subject.snapshot, date_text(le64_to_cpu(receiver.wire.subject.time)).s,
		   receiver.name, receiver.wire.subject.snapshot);
	wire_exit(&receiver.wire);
	secret_free(receiver.secret);
	free(receiver.stage);
}

void transfer_print_token(const struct args *args, struct catalog *catalog)
{
	struct receiver receiver;
	struct disk_entry stage;

	begin(&receiver, args, catalog);
	stage = catalog_find_disk(catalog, receiver.stage);
	if (stage.info.staging && stage.info.receipt.offset) {
		char *token = token_format(&stage.info.receipt);

		print_line("%s", token);
		free(token);
	}
	free(receiver.stage);
}

void transfer_abort(const struct args *args, struct catalog *catalog)
{
	struct receiver receiver;

	begin(&receiver, args, catalog);
	if (!catalog_find_disk(catalog, receiver.stage).info.staging)
		die("%s: no transfer into the disk %s has been interrupted; see 'vdiskctl disk list'",
		    catalog->name, receiver.name);
	abandon(catalog, receiver.stage);
	free(receiver.stage);
}
