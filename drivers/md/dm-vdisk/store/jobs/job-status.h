/* SPDX-License-Identifier: GPL-2.0 */
/* What the host can learn of the job. */
#ifndef DM_VDISK_STORE_JOB_STATUS_H
#define DM_VDISK_STORE_JOB_STATUS_H

#include "../format/pointer.h"
#include "../format/record.h"

struct vd_job_status {
	enum vd_job_kind kind;
	vd_map_t disk;		/* of a stream */
	bool paused;		/* by vd_job_pause(), or by @error */
	bool urgent;		/* until it ends, some blocks have one copy too few */
	int error;
	u64 done;		/* bytes */
	u64 total;
	struct vd_pace pace;
	enum vd_job_kind last_kind;	/* the last job to end since the open, */
	int last_error;			/* and how: 0, -ECANCELED or a failure */
	u64 nr_ended;
};

#endif
