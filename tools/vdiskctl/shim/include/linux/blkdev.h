/* SPDX-License-Identifier: GPL-2.0 */
/* A process submits each I/O by itself. */
#ifndef SHIM_LINUX_BLKDEV_H
#define SHIM_LINUX_BLKDEV_H

struct blk_plug {
	char unused;
};

#define blk_start_plug(plug)	((void)(plug))
#define blk_finish_plug(plug)	((void)(plug))

#endif
