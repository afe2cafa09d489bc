// SPDX-License-Identifier: GPL-2.0
/* Starting and stepping the jobs that move blocks. */
#include "mover.h"

/* A step that fails is tried again, shorter and after a checkpoint, this many times. */
#define MAX_FAILURES		8
/* An automatic defrag reads all maps, so it waits for 8 MiB of writes, and for 3% of the store. */
#define MIN_UNTIDY		(VD_TIDY_PER_WRITE * 2048U)
#define UNTIDY_DIVISOR		16

int vd_move_check_none(struct vd_jobs *jobs, struct vd_error *err)
{
	if (!jobs->record.move.kind)
		return 0;
	return vd_explain(err, -EBUSY, "Another job is running",
			  "a %s job is already moving blocks; wait for it, or cancel it",
			  vd_job_name(jobs->record.move.kind));
}

int vd_move_check_room(u64 have, u64 needed, const char *what, struct vd_error *err)
{
	if (have >= needed)
		return 0;
	return vd_explain(err, -ENOSPC, "Store is too full",
			  "%s needs %llu MiB more room on the devices; delete snapshots, discard unused data, or add a device",
			  what, DIV_ROUND_UP(needed - have, 1U << (20 - VD_BLOCK_SHIFT)));
}

void vd_move_begin(struct vd_jobs *jobs, const struct vd_move_record *move)
{
	vd_jobs_reset_if_idle(jobs);
	jobs->record.move = *move;
	jobs->move.error = 0;
	jobs->move.failures = 0;
}

void vd_move_end(struct vd_jobs *jobs, int error)
{
	struct vd_move_record *move = &jobs->record.move;

	jobs->ending = move->kind;
	jobs->ending_disk = vd_map_id(move->cursor.disk);
	jobs->ending_error = error;
	jobs->move.error = 0;
	*move = (struct vd_move_record){};
}

static int check_start(struct vd_jobs *jobs, enum vd_job_kind kind, struct vd_error *err)
{
	u64 room = vd_budget_room(jobs->maps->space, READ_ONCE(jobs->maps->used), VD_FLOOR_RECYCLE);
	u64 floors = vd_budget_floor(jobs->maps->space, VD_FLOOR_BACKGROUND) -
		     vd_budget_floor(jobs->maps->space, VD_FLOOR_RECYCLE);

	if (kind == VD_JOB_BALANCE && vd_members_any(jobs->devices, VD_MEMBER_OUT))
		return vd_explain(err, -ENODEV, "Device is missing",
				  "a device is out; bring it back, replace it or remove it first");
	return vd_move_check_none(jobs, err) ?:
	       vd_move_check_room(room, floors + 2 * VD_MAX_FANOUT, "moving blocks", err);
}

int vd_move_start(struct vd_jobs *jobs, enum vd_job_kind kind, struct vd_map *disk,
		  struct vd_error *err)
{
	struct vd_move_record move = { kind };
	int r = check_start(jobs, kind, err) ?: vd_checkpoint_begin(jobs->commit, err);

	if (r)
		return r;
	move.total = disk ? disk->size : jobs->maps->used << VD_BLOCK_SHIFT;
	move.cursor.disk = disk ? vd_map_number(disk->id) : 0;
	vd_move_begin(jobs, &move);
	r = vd_checkpoint_end(jobs->commit, err);
	vd_defrag_reset(&jobs->move.defrag);
	return r;
}

/*
 * Takes a step, and gives it another chance if it fails. A checkpoint releases what earlier
 * steps have freed, and finds out whether a device is gone.
 */
static int try_step(struct vd_jobs *jobs, struct vd_cursor *cursor,
		    int (*step)(struct vd_jobs *jobs, struct vd_cursor *cursor))
{
	struct vd_move *move = &jobs->move;
	u64 moved = move->moved;
	int r;

	move->skipped = false;
	r = step(jobs, cursor);
	if (r >= 0 || moved != move->moved) {
		move->failures = 0;
		move->refusals = (struct vd_moves){};
	}
	if (r >= 0)
		return r;
	if (vd_stalled(jobs->base))
		return -EINPROGRESS;
	vd_moves_next(&move->refusals);
	if (++move->failures == MAX_FAILURES) {
		move->failures = 0;
		return r;
	}
	r = (r == -ENOSPC ? vd_drain(jobs->commit) : 0) ?: vd_checkpoint(jobs->commit);
	return r && vd_stalled(jobs->base) ? -EINPROGRESS : r ?: VD_BLOCK_SIZE;
}

static int finish(struct vd_jobs *jobs)
{
	struct vd_move_record *move = &jobs->record.move;
	int r;

	if (vd_job_reshapes(move->kind))
		return vd_reshape_finish(jobs);
	r = vd_checkpoint_begin(jobs->commit, NULL);
	if (r)
		return r;
	vd_move_end(jobs, jobs->move.defrag.stuck ? -ENOSPC :
			  move->flags & VD_MOVE_SKIPPED ? -EILSEQ : 0);
	r = vd_checkpoint_end(jobs->commit, NULL);
	vd_defrag_reset(&jobs->move.defrag);
	return r;
}

int vd_move_step(struct vd_jobs *jobs)
{
	struct vd_move_record *move = &jobs->record.move;
	struct vd_cursor cursor = move->cursor;
	int r = try_step(jobs, &cursor, move->kind == VD_JOB_DEFRAG ? vd_defrag_step :
				       move->kind == VD_JOB_BALANCE ? vd_balance_step :
				       vd_reshape_step);

	vd_maps_lock(jobs->maps);
	move->cursor = cursor;
	move->flags |= jobs->move.skipped ? VD_MOVE_SKIPPED : 0;
	vd_maps_unlock(jobs->maps);
	vd_want_checkpoint(jobs->base, VD_CHECKPOINT_INTERVAL);
	if (!r)
		r = finish(jobs) ?: VD_BLOCK_SIZE;
	return r < 0 && vd_stalled(jobs->base) ? -EINPROGRESS : r;
}

/* A store that is in any trouble is left alone. */
bool vd_tidy_due(struct vd_jobs *jobs)
{
	struct vd_maps *maps = jobs->maps;

	if (jobs->commit->record->settings & VD_SETTING_NO_AUTO_DEFRAG || !vd_running(jobs->base) ||
	    vd_failed(jobs->base) || vd_stalled(jobs->base) || vd_lost_any(&maps->lost) ||
	    vd_members_any(jobs->devices, VD_MEMBER_OUT) || maps->buffer.tally.buckets)
		return false;
	return READ_ONCE(jobs->move.defrag.automatic) ||
	       maps->untidy >= max_t(u64, maps->used / UNTIDY_DIVISOR, MIN_UNTIDY);
}

/* What is left of the allowance at the end is forfeit, so the store rests until it is written. */
int vd_tidy_step(struct vd_jobs *jobs)
{
	struct vd_move *move = &jobs->move;
	struct vd_maps *maps = jobs->maps;
	u64 moved = move->moved;
	bool ended;
	int r;

	if (!move->defrag.automatic) {
		vd_defrag_reset(&move->defrag);
		WRITE_ONCE(move->defrag.automatic, true);
		move->defrag.reserve = min(READ_ONCE(maps->untidy) / 2,
					   READ_ONCE(maps->space->alloc.room));
	}
	r = try_step(jobs, &move->tidy, vd_defrag_step);
	moved = move->moved - moved;

	vd_maps_lock(maps);
	move->tidied += moved;
	ended = r <= 0 || maps->untidy <= moved;
	maps->untidy = ended ? 0 : maps->untidy - moved;
	vd_maps_unlock(maps);

	if (ended) {
		vd_defrag_reset(&move->defrag);
		vd_want_checkpoint(jobs->base, 0);
	}
	if (r < 0 && r != -EINPROGRESS)
		DMWARN_LIMIT("the automatic defrag has stopped (error %d)", r);
	return r ?: VD_BLOCK_SIZE;
}
