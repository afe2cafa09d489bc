// SPDX-License-Identifier: GPL-2.0
#include "commit.h"

/* A checkpoint adds its own pages to what the maps have recorded. */
#define MAX_RUNS	(VD_MAX_DELTAS + 3 * VD_MAX_DIRTY)

/* All can be built again from memory, so an attempt that fails is taken back whole. */
static int write_records(struct vd_commit *commit, struct vd_draft *draft)
{
	int r;

	vd_spool_begin(&draft->spool);
	r = vd_catalog_write(commit->maps, draft, commit->checkpoint.super) ?:
	    vd_journal_write(commit->maps, draft, commit->checkpoint.super) ?:
	    vd_space_write(commit->space, draft) ?: vd_spool_end(&draft->spool);
	if (r) {
		vd_places_reset(&draft->places);
		vd_alloc_undo_all(commit->space, &draft->own.taken);
		vd_runs_reset(&draft->own.freed);
		vd_catalog_unplace(&commit->maps->catalog);
	}
	return r;
}

static int write_pages(struct vd_commit *commit, struct vd_draft *draft)
{
	int r;

	/* Moving a page is unlikely to help while a device is out of room. */
	vd_spool_reset(&draft->spool, vd_stalled(commit->base));
	r = commit->maps->unplaced ? vd_place_pages(commit->maps, draft) : 0;
	if (r)
		return r;
	vd_spool_reset(&draft->spool, vd_stalled(commit->base));
	do {
		r = write_records(commit, draft);
	} while (r == -EAGAIN);
	if (r)
		return r;

	vd_runs_move(&draft->deltas.freed, &draft->own.freed);
	vd_runs_sort(&draft->deltas.freed);
	vd_maps_count_draft(commit->maps, draft);
	vd_runs_move(&draft->deltas.taken, &draft->own.taken);
	draft->nr_rewrites = 0;
	vd_space_encode(&draft->roots, commit->checkpoint.super);
	return 0;
}

/*
 * A guest that is writing will soon take again what was just freed, so discarding it
 * waits for the next checkpoint, which those writes have asked for.
 */
static void trim(struct vd_commit *commit)
{
	struct vd_checkpoint *checkpoint = &commit->checkpoint;
	bool writing;

	vd_maps_lock(commit->maps);
	writing = commit->maps->deltas.taken.blocks;
	vd_maps_unlock(commit->maps);

	vd_trim_add(commit->space, &checkpoint->untrimmed);
	vd_runs_reset(&checkpoint->untrimmed);
	if (writing)
		swap(checkpoint->untrimmed, checkpoint->draft.deltas.freed);
	else
		vd_trim_add(commit->space, &checkpoint->draft.deltas.freed);
	vd_trim_wake(commit->space);
}

static void release(struct vd_commit *commit, struct vd_draft *draft)
{
	vd_maps_retire(commit->maps);
	vd_maps_lock(commit->maps);
	commit->log.start = le64_to_cpu(commit->checkpoint.super->log_start);
	vd_maps_unlock(commit->maps);
	vd_progress(commit->base);

	vd_pins_drain(&commit->pages->pins);
	vd_alloc_release(commit->space, &draft->roots, &draft->deltas);
	vd_maps_lock(commit->maps);
	vd_maps_review_locked(commit->maps);
	vd_sweep_review(commit);
	vd_maps_unlock(commit->maps);
	vd_wake_writes(commit->base);

	trim(commit);
	vd_runs_reset(&draft->deltas.taken);
	vd_runs_reset(&draft->deltas.freed);
}

/* The sealed pages stay in memory, so that reads go on. */
static int give_up(struct vd_commit *commit, int error)
{
	vd_fail(commit->base, "a checkpoint cannot be written", error);
	return -EIO;
}

static int stall(struct vd_commit *commit)
{
	WRITE_ONCE(commit->base->stalled, true);
	vd_budget_set_state(commit->space, VD_SPACE_FULL);
	vd_progress(commit->base);
	vd_timer_disarm(commit->base);
	vd_want_checkpoint(commit->base, VD_CHECKPOINT_SOON);
	return -ENOSPC;
}

/* Writes the generation that has been frozen. */
static int finish(struct vd_commit *commit)
{
	struct vd_draft *draft = &commit->checkpoint.draft;
	int r = write_pages(commit, draft);

	if (r && draft->spool.full)
		return stall(commit);
	if (!r) {
		mutex_lock(&commit->flush_lock);
		r = vd_members_flush(commit->devices) ?:
		    vd_super_commit(commit->devices, commit->checkpoint.super);
		mutex_unlock(&commit->flush_lock);
	}
	if (r)
		return give_up(commit, r);
	WRITE_ONCE(commit->base->stalled, false);
	release(commit, draft);
	return 0;
}

/* Unless it fails, returns with the maps locked and no page dirty. */
static int begin(struct vd_commit *commit)
{
	int r = vd_failed(commit->base) ? -EIO : vd_stalled(commit->base) ? finish(commit) : 0;

	if (r)
		return r;
	vd_super_draft(commit->devices, commit->checkpoint.super);
	r = vd_maps_seal(commit->maps, &commit->checkpoint.draft.places);
	if (r)
		vd_places_undo(commit->space, &commit->checkpoint.draft.places);
	return r ? give_up(commit, r) : 0;
}

/* Collects the parts of the superblock. That satisfies every request for a checkpoint so far. */
static int end(struct vd_commit *commit)
{
	struct vd_disk_super *super = commit->checkpoint.super;

	vd_timer_disarm(commit->base);
	vd_format_encode(commit->format, &commit->log.place, super);
	vd_record_encode(commit->record, super);
	vd_job_encode(commit->job, super);
	super->log_chain = cpu_to_le64(commit->log.chain);
	super->log_start = cpu_to_le64(vd_log_cut(&commit->log));
	vd_maps_freeze(commit->maps, &commit->checkpoint.draft, super);

	vd_places_undo(commit->space, &commit->checkpoint.draft.places);
	vd_progress(commit->base);
	return finish(commit);
}

int vd_checkpoint_begin(struct vd_commit *commit, struct vd_error *err)
{
	int r;

	vd_checkpoints_lock(commit);
	r = begin(commit);
	if (r)
		vd_checkpoints_unlock(commit);
	return vd_explain_unwritten(err, r);
}

int vd_checkpoint_end(struct vd_commit *commit, struct vd_error *err)
{
	int r = end(commit);

	vd_checkpoints_unlock(commit);
	return vd_explain_unwritten(err, r == -ENOSPC ? -EINPROGRESS : r);
}

int vd_checkpoint(struct vd_commit *commit)
{
	int r = vd_checkpoint_begin(commit, NULL) ?: vd_checkpoint_end(commit, NULL);

	return r == -EINPROGRESS ? -ENOSPC : r;
}

int vd_checkpoint_reach(struct vd_commit *commit, vd_gen_t generation)
{
	int r = 0;

	vd_checkpoints_lock(commit);
	if (vd_gen_after(generation, commit->devices->durable))
		r = begin(commit) ?: end(commit);
	/* The checkpoint that has stalled may be a later one than was asked for. */
	if (!vd_gen_after(generation, commit->devices->durable))
		r = 0;
	vd_checkpoints_unlock(commit);
	return r;
}

int vd_checkpoint_rewrite(struct vd_commit *commit, const struct vd_pos *pages, unsigned int count)
{
	struct vd_draft *draft = &commit->checkpoint.draft;

	vd_checkpoints_lock(commit);
	draft->nr_rewrites = 0;
	for (; count--; pages++) {
		if (vd_pos_kind(*pages) == VD_KIND_SNAPSHOTS)
			vd_catalog_rewrite(commit->maps, *pages);
		else
			draft->rewrites[draft->nr_rewrites++] = *pages;
	}
	vd_checkpoints_unlock(commit);
	return vd_checkpoint(commit);
}

static void checkpoint_work(struct work_struct *work)
{
	struct vd_commit *commit = container_of(to_delayed_work(work), struct vd_commit,
						checkpoint.work);

	vd_checkpoints_lock(commit);
	if (vd_running(commit->base) && vd_timer_due(commit->base) && !begin(commit))
		end(commit);
	vd_checkpoints_unlock(commit);
}

void vd_commit_init(struct vd_commit *commit, struct vd_maps *maps, const struct vd_record *record,
		    const struct vd_job_record *job)
{
	commit->base = maps->base;
	commit->format = maps->format;
	commit->devices = maps->devices;
	commit->pages = maps->pages;
	commit->space = maps->space;
	commit->maps = maps;
	commit->record = record;
	commit->job = job;
	mutex_init(&commit->flush_lock);
	mutex_init(&commit->checkpoint.lock);
	INIT_DELAYED_WORK(&commit->checkpoint.work, checkpoint_work);
	commit->base->checkpoint_work = &commit->checkpoint.work;
	vd_sweep_init(&commit->sweep);
	vd_log_init(&commit->log, commit->devices->super.image);
}

int vd_commit_prepare(struct vd_commit *commit)
{
	struct vd_checkpoint *checkpoint = &commit->checkpoint;

	checkpoint->super = checkpoint->super ?: kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	if (!checkpoint->super)
		return -ENOMEM;
	return vd_buffers_alloc(commit->log.buffers, VD_LOG_BUFFERS) ?:
	       vd_draft_prepare(&checkpoint->draft, commit->devices, VD_MAX_DIRTY) ?:
	       vd_runs_reserve(&checkpoint->untrimmed, MAX_RUNS) ?:
	       vd_deltas_reserve(&checkpoint->draft.deltas, MAX_RUNS) ?:
	       vd_deltas_reserve(&commit->maps->deltas, MAX_RUNS);
}

void vd_commit_stop(struct vd_commit *commit)
{
	vd_sweep_stop(commit);
	vd_timer_disarm(commit->base);
	cancel_delayed_work_sync(&commit->checkpoint.work);
	flush_work(&commit->log.work);
}

void vd_commit_drain(struct vd_commit *commit)
{
	vd_checkpoints_lock(commit);
	vd_pins_drain(&commit->pages->pins);
	vd_checkpoints_unlock(commit);
}

void vd_commit_exit(struct vd_commit *commit)
{
	vd_draft_exit(&commit->checkpoint.draft);
	vd_runs_exit(&commit->checkpoint.untrimmed);
	vd_buffers_free(commit->log.buffers, VD_LOG_BUFFERS);
	kfree(commit->checkpoint.super);
}
