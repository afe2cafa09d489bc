/* SPDX-License-Identifier: GPL-2.0 */
/* What the host can learn of the jobs, and ask of them. */
#ifndef DM_VDISK_STORE_JOB_STATUS_H
#define DM_VDISK_STORE_JOB_STATUS_H

#include "../format/pointer.h"
#include "../format/record.h"

struct vd_job_status {
	enum vd_job_kind kind;
	vd_map_t disk;		/* of a stream or a defrag */
	bool paused;		/* by vd_job_pause(), or by @error */
	bool urgent;		/* until it ends, some blocks have one copy too few */
	int error;
	u64 done;		/* bytes */
	u64 total;
	struct vd_pace pace;
	enum vd_job_kind last_kind;	/* the last job to end since the open, */
	int last_error;			/* and how: 0, -ECANCELED or a failure */
	u64 nr_ended;
	enum vd_job_kind move;		/* that is the job, or waits for it */
	unsigned int leaving;		/* the member that a removal empties */
	unsigned int copies;		/* that new data gets */
	bool tidy_due;			/* vd_store_tidy() has work */
	u64 tidied;			/* bytes that it has moved since the open */
};

/* In per cent. */
struct vd_fragmentation {
	unsigned int disk;		/* of the chunks that do not follow the one before them */
	unsigned int free;		/* of the free space that lies in short runs */
};

/* A removal of a device, or a change of the copies. */
struct vd_reshape {
	enum vd_job_kind kind;
	unsigned int member;
	unsigned int copies;
	bool dry_run;
	bool checked;			/* a dry run has just found that it fits */
	u64 extra;			/* for a dry run: as if a device of these bytes had joined */
};

#endif
