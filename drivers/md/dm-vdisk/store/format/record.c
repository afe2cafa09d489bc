// SPDX-License-Identifier: GPL-2.0
#include "format.h"

bool vd_snapshot_name_valid(const char *name)
{
	size_t length = strnlen(name, VD_NAME_SIZE), i;

	for (i = 0; i < length; i++)
		if ((u8)name[i] <= ' ' || name[i] == 0x7f || name[i] == '/' || name[i] == '\\')
			return false;
	return length && length < VD_NAME_SIZE;
}

/* DISK@SNAP is split at the first '@', because the name of a snapshot may have one. */
bool vd_disk_name_valid(const char *name)
{
	return vd_snapshot_name_valid(name) && !strchr(name, '@');
}

static const char * const job_names[] = {
	[VD_JOB_NONE] = "none",
	[VD_JOB_SCRUB] = "scrub",
	[VD_JOB_RESILVER] = "resilver",
	[VD_JOB_MERGE] = "merge",
	[VD_JOB_STREAM] = "stream",
	[VD_JOB_DEFRAG] = "defrag",
	[VD_JOB_BALANCE] = "balance",
	[VD_JOB_REMOVE] = "remove",
	[VD_JOB_COPIES] = "copies",
};

const char *vd_job_name(enum vd_job_kind kind)
{
	return kind < ARRAY_SIZE(job_names) ? job_names[kind] : NULL;
}

static struct vd_cursor decode_cursor(const struct vd_disk_cursor *raw, __le64 disk)
{
	return (struct vd_cursor){
		le64_to_cpu(disk), le64_to_cpu(raw->after), le64_to_cpu(raw->chunk),
		le64_to_cpu(raw->done)
	};
}

static struct vd_disk_cursor encode_cursor(const struct vd_cursor *cursor)
{
	return (struct vd_disk_cursor){
		cpu_to_le64(cursor->after), cpu_to_le64(cursor->chunk), cpu_to_le64(cursor->done)
	};
}

void vd_move_decode(struct vd_move_record *move, const struct vd_disk_super *super)
{
	const struct vd_disk_move *raw = &super->move;

	*move = (struct vd_move_record){
		raw->kind, raw->member, raw->flags, le64_to_cpu(raw->total),
		decode_cursor(&raw->cursor, raw->subject)
	};
}

static struct vd_disk_move encode_move(const struct vd_move_record *move)
{
	return (struct vd_disk_move){
		.kind = move->kind,
		.member = move->member,
		.flags = move->flags,
		.total = cpu_to_le64(move->total),
		.subject = cpu_to_le64(move->cursor.disk),
		.cursor = encode_cursor(&move->cursor),
	};
}

void vd_job_decode(struct vd_job_record *job, const struct vd_disk_super *super)
{
	const struct vd_disk_job *raw = &super->job;

	job->kind = raw->kind;
	job->paused = raw->paused;
	job->pace.mode = raw->pace_mode;
	job->pace.threshold = le64_to_cpu(raw->threshold);
	job->pace.speed = le64_to_cpu(raw->speed);
	job->pace.pause_ms = le32_to_cpu(raw->pause_ms);
	job->pace.pause_limit_s = le32_to_cpu(raw->pause_limit_s);
	job->total = le64_to_cpu(raw->total);
	job->cursor = decode_cursor(&raw->cursor, super->job_disk);
	/* A resilver is sent back to its start by zeroing that field alone. */
	job->resilver = decode_cursor(&raw->resilver,
				      raw->resilver.after ? super->resilver_disk : 0);
	vd_move_decode(&job->move, super);
}

void vd_job_encode(const struct vd_job_record *job, struct vd_disk_super *super)
{
	struct vd_disk_job *raw = &super->job;

	raw->kind = job->kind;
	raw->paused = job->paused;
	raw->pace_mode = job->pace.mode;
	raw->threshold = cpu_to_le64(job->pace.threshold);
	raw->speed = cpu_to_le64(job->pace.speed);
	raw->pause_ms = cpu_to_le32(job->pace.pause_ms);
	raw->pause_limit_s = cpu_to_le32(job->pace.pause_limit_s);
	raw->total = cpu_to_le64(job->total);
	raw->cursor = encode_cursor(&job->cursor);
	raw->resilver = encode_cursor(&job->resilver);
	super->job_disk = cpu_to_le64(job->cursor.disk);
	super->resilver_disk = cpu_to_le64(job->resilver.disk);
	super->move = encode_move(&job->move);
}

void vd_record_decode(struct vd_record *record, const struct vd_disk_super *super)
{
	memcpy(record->uuid, vd_super_uuid(super), VD_UUID_SIZE);
	memcpy(record->properties_digest, super->properties_digest, VD_DIGEST_SIZE);
	record->flags = le32_to_cpu(super->flags) & (VD_FLAG_UNFINISHED | VD_FLAG_SCRATCH);
	record->settings = (super->settings & ~VD_SETTING_MULTIHOST) |
			   (vd_super_is_multihost(super) ? VD_SETTING_MULTIHOST : 0);
	record->clean = le32_to_cpu(super->flags) & VD_FLAG_CLEAN;
}

void vd_record_encode(const struct vd_record *record, struct vd_disk_super *super)
{
	super->flags |= cpu_to_le32(record->flags | (READ_ONCE(record->clean) ? VD_FLAG_CLEAN : 0));
	super->settings = record->settings;
	super->incompat &= ~cpu_to_le32(VD_INCOMPAT_MULTIHOST);
	if (record->settings & VD_SETTING_MULTIHOST)
		super->incompat |= cpu_to_le32(VD_INCOMPAT_MULTIHOST);
	memcpy(super->properties_digest, record->properties_digest, VD_DIGEST_SIZE);
	if (memcmp(record->uuid, vd_super_uuid(super), VD_UUID_SIZE)) {
		super->incompat |= cpu_to_le32(VD_INCOMPAT_NEW_UUID);
		memcpy(super->new_uuid, record->uuid, VD_UUID_SIZE);
	}
}
