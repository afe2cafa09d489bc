// SPDX-License-Identifier: GPL-2.0
/*
 * The messages for backups: listing what has changed, and receiving a snapshot.
 */
#include "instance.h"
#include "mapping.h"

/* This many fit the first buffer that libdevmapper offers. */
#define MAX_EXTENTS	200
#define MAX_LOOKUPS	4096

static const char *const extent_names[] = {
	[VD_EXTENT_DATA]	= "data",
	[VD_EXTENT_ZERO]	= "zero",
	[VD_EXTENT_BACKING]	= "backing",
	[VD_EXTENT_LOST]	= "lost",
};

static int emit_extents(struct vd_call *call, vd_map_t map, u64 size, vd_gen_t since, u64 offset)
{
	enum vd_extent_type run = VD_EXTENT_UNCHANGED, type;
	unsigned int lookups = 0, emitted = 0;
	u64 start = offset, length;

	for (;; offset += length) {
		bool last = offset >= size || emitted == MAX_EXTENTS || lookups++ == MAX_LOOKUPS;
		int r = last ? 0 : vd_extent(call->store, map, since, offset, &type, &length);

		if (r)
			return vd_refuse(&call->err, r,
					 "the map cannot be read at byte %llu; see the status", offset);
		if (run != VD_EXTENT_UNCHANGED && (last || type != run)) {
			vd_emit(&call->reply, "offset=%llu length=%llu kind=%s\n", start,
				offset - start, extent_names[run]);
			emitted++;
		}
		if (last)
			break;
		if (type != run)
			start = offset;
		run = type;
		cond_resched();
	}
	vd_emit(&call->reply, "next=%llu\n", offset);
	return 0;
}

static int run_extents(struct vd_call *call)
{
	struct vd_snapshot_info snapshot;
	struct vd_disk_info disk;
	u64 offset = 0, since = 0;
	int r = vd_parse_number("the offset", call->argv[0], 0, VD_MAX_DISK_SIZE, &offset,
				&call->err) ?:
		vd_parse_number("the generation", call->argv[1], 0, VD_MAX_GENERATION, &since,
				&call->err);

	if (r)
		return r;
	if (call->argc > 2)
		return vd_snapshot_find(call->store, call->disk, call->argv[2], &snapshot, &call->err) ?:
		       emit_extents(call, snapshot.map, snapshot.size, vd_gen(since), offset);
	if (vd_disk_get(call->store, call->disk, &disk))
		return vd_refuse(&call->err, -ENOENT, "the disk has been deleted");
	return emit_extents(call, disk.map, disk.size, vd_gen(since), offset);
}

static int parse_hex(struct vd_call *call, const char *what, const char *word, u8 *bytes, size_t size)
{
	if (strlen(word) != 2 * size || hex2bin(bytes, word, size))
		return vd_refuse(&call->err, -EINVAL, "%s is %zu hexadecimal digits", what, 2 * size);
	return 0;
}

static int run_progress(struct vd_call *call)
{
	struct vd_receipt receipt;
	struct vd_disk_info stage;

	return parse_hex(call, "a tag", call->argv[1], receipt.tag, sizeof(receipt.tag)) ?:
	       vd_parse_number("the offset", call->argv[2], 0, VD_MAX_DISK_SIZE, &receipt.offset,
			       &call->err) ?:
	       vd_disk_find(call->store, call->argv[0], &stage, &call->err) ?:
	       vd_disk_note_progress(call->store, stage.map, &receipt, &call->err);
}

static int run_adopt(struct vd_call *call)
{
	struct vd_adoption adoption = { call->argv[1], call->argv[2], .force = call->argc > 5 };
	struct vd_disk_info disk;
	int r = 0;

	if (adoption.force && strcmp(call->argv[5], "force"))
		return vd_refuse(&call->err, -EINVAL, "unknown option %.40s", call->argv[5]);
	if (!vd_disk_find(call->store, adoption.disk, &disk, NULL))
		r = vd_mapping_check_idle(call->target->instance, disk.map, &call->err);
	return r ?: parse_hex(call, "an identity", call->argv[3], adoption.id, sizeof(adoption.id)) ?:
	       vd_parse_number("the time", call->argv[4], 0, S64_MAX, &adoption.time, &call->err) ?:
	       vd_disk_find(call->store, call->argv[0], &disk, &call->err) ?:
	       vd_disk_adopt(call->store, disk.map, &adoption, &call->err);
}

static int run_abandon(struct vd_call *call)
{
	struct vd_disk_info stage;

	return vd_disk_find(call->store, call->argv[0], &stage, &call->err) ?:
	       vd_map_expire(call->store, stage.map, &call->err);
}

static int run_secret(struct vd_call *call)
{
	u8 secret[VD_KEY_SIZE];
	int r = vd_store_transfer_secret(call->store, secret);

	if (r)
		return vd_refuse(&call->err, r, "only an encrypted store has a secret for transfers");
	vd_emit(&call->reply, "secret=%*phN\n", VD_KEY_SIZE, secret);
	memzero_explicit(secret, sizeof(secret));
	return 0;
}

#define WRITES	VD_MESSAGE_WRITES

const struct vd_message vd_transfer_messages[] = {
	{ "extents",	NULL,		2, 3, VD_MESSAGE_DISK,	run_extents },
	{ "disk",	"progress",	3, 3, WRITES,		run_progress },
	{ "disk",	"adopt",	5, 6, WRITES,		run_adopt },
	{ "disk",	"abandon",	1, 1, WRITES,		run_abandon },
	{ "transfer",	"secret",	0, 0, 0,		run_secret },
	{}
};
