/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SEQLOCK_H
#define SHIM_LINUX_SEQLOCK_H

typedef struct {
	unsigned int sequence;
} seqcount_t;

#define seqcount_init(count)			((count)->sequence = 0)
#define raw_write_seqcount_begin(count)		((void)(count)->sequence++)
#define raw_write_seqcount_end			raw_write_seqcount_begin
#define raw_read_seqcount(count)		((count)->sequence + 0)
#define read_seqcount_retry(count, start)	((count)->sequence != (start))

#endif
