/* SPDX-License-Identifier: GPL-2.0 */
/* Setting up and checking the small stores on which single faults are tried. */
#ifndef NATIVE_SCENE_H
#define NATIVE_SCENE_H

#include "host.h"
#include "pattern.h"

/* The hosts and disks that come from here are freed when the case ends. */
struct host *scene_create(const struct shape *shape);
struct host *scene_after_cut(const struct host *host);
struct sim_disk *scene_label(struct host *host, unsigned int member, u64 size);

/* A closed store, and a backing, that hold stamp 1 throughout. */
struct host *scene_written(struct shape shape);
struct sim_disk *scene_backing(u64 size);

/* The @nth copy of this kind and level on a disk. Opens a closed store just for that. */
struct located scene_find(struct host *host, enum vd_kind kind, unsigned int level,
			  unsigned int disk, unsigned int nth);
/* Overwrites every copy, in a store whose disks are in the order of its members. */
void scene_destroy(struct host *host, struct located block);

/* Gives a closed store a new disk in the place of one that is gone. */
void scene_swap_for_new(struct host *host, unsigned int member);
/* Writes the first chunk, while one disk takes no data in any place. */
void scene_miss_a_write(struct host *host, unsigned int disk, u32 stamp);

/* Resumes a job that has paused, and runs all jobs to their end. */
void scene_resume(struct host *host);

/* Both shut a running store down. Check must find nothing, or one disk must have it all. */
void scene_expect_whole(struct host *host);
void scene_expect_alone(struct host *host, unsigned int disk, u64 size);

#endif
