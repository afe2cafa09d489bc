/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The buffer: changes of the disks' maps that have not reached their leaves yet.
 *
 * Scattered writes would each cost two copies of a leaf. So their pointers wait in a bucket
 * for that leaf, which lookups consult first, and the leaf is not even read. When the leaf is
 * made dirty, for whatever reason, it takes over all that its bucket has. A leaf therefore
 * never is dirty and has a bucket at the same time.
 *
 * A buffered block counts as used. The block that it replaces stays in the tree, and is freed
 * only when the leaf takes over. Room for the leaf and the pages above it is promised, so the
 * buffer can always be applied. The journal makes it durable.
 *
 * Unless their comment says otherwise, these functions need the maps' lock. None does I/O.
 */
#ifndef DM_VDISK_BUFFER_H
#define DM_VDISK_BUFFER_H

#include "journal.h"

/* A write of this many chunks is worth the leaf. */
#define VD_LONG_WRITE	16

struct vd_buffer {
	struct vd_tally tally;
	unsigned long bytes;		/* of memory */
	unsigned long last_put;		/* jiffies */
	unsigned int closed;		/* counts those who need all of it to stay empty */
	u64 command;			/* counts commands, from 1; needs no lock */
};

/* The changes of one leaf. Each entry is the number of a slot, and a pointer as a leaf has it. */
struct vd_bucket {
	struct rcu_head rcu;
	struct vd_segment *segment;	/* that has the oldest record which it needs */
	u16 size;			/* bytes */
	u8 count;
	u8 puts;			/* with those that have been replaced; it saturates */
	bool stuck;
	u8 entries[];
};

/* The blocks that would be released or used if the buffer were applied, at most. */
u64 vd_buffer_held(const struct vd_maps *maps, const struct vd_tally *tally);

/* Whether applying would get anywhere without a page that could not be read. */
static inline bool vd_buffer_can_apply(const struct vd_tally *tally)
{
	return tally->buckets > tally->stuck;
}

/* For the leaf over @chunk, or NULL. RCU will do in place of the lock. */
struct vd_bucket *vd_bucket_find(struct vd_maps *maps, struct vd_map *map, u64 chunk);
/* The first chunk of the first leaf, from that over @chunk, with a bucket; or U64_MAX. No lock. */
u64 vd_bucket_next(struct vd_maps *maps, struct vd_map *map, u64 chunk);
/* Moves *@first to the next bucket of the disk with @number, or of a later one; or NULL. */
struct vd_map *vd_buffer_seek(struct vd_maps *maps, unsigned int number, u64 *first);
/* For a caller that keeps the registry from changing. */
#define vd_for_each_bucket(maps, disk, first)						\
	for ((first) = 0, (disk) = vd_buffer_seek(maps, 0, &(first)); (disk);		\
	     (first) += (maps)->fanout, (disk) = vd_buffer_seek(maps, (disk)->number, &(first)))
/* Fills in those of @count pointers that @bucket has, and sets their bits in @found. RCU will do. */
void vd_bucket_read(struct vd_maps *maps, const struct vd_bucket *bucket, u64 chunk,
		    unsigned int count, struct vd_ptr *ptrs, unsigned long *found);
/* Sets a bit for each slot of the leaf over @chunk that is buffered. Takes the lock. */
void vd_bucket_slots(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned long *slots);

/* Gives @ptr a birth. -ENOMEM: nothing has changed, and the write has to go to its leaf. */
int vd_buffer_put(struct vd_maps *maps, struct vd_map *disk, u64 chunk, struct vd_ptr *ptr);
/* For a leaf that has just become dirty. The journal has room for a record. */
void vd_buffer_apply(struct vd_maps *maps, struct vd_map *disk, struct vd_node *leaf);
/* Records a bucket anew, so that it needs no old segment. -ENOMEM: wait for a checkpoint. */
int vd_bucket_renew(struct vd_maps *maps, struct vd_map *disk, u64 chunk);
void vd_bucket_set_stuck(struct vd_maps *maps, struct vd_map *disk, u64 chunk);

/* For reading the journal, and for closing. They record nothing, free no block, need no lock. */
int vd_buffer_restore(struct vd_maps *maps, struct vd_map *disk, u64 chunk,
		      const struct vd_disk_ptr *raw, struct vd_segment *segment);
void vd_buffer_forget(struct vd_maps *maps, struct vd_map *disk, u64 chunk, u64 end);
void vd_buffer_forget_all(struct vd_maps *maps);

/* When to buffer, and when to apply: pressure.c */

/* In per cent. Applying is due from the first, and the buffer is full at the second. */
#define VD_LOAD_DUE	100
#define VD_LOAD_FULL	150

unsigned int vd_buffer_load(struct vd_maps *maps);

/* Whether a journal or a log that is being read has more than any store could have buffered. */
static inline bool vd_buffer_is_absurd(const struct vd_buffer *buffer)
{
	return buffer->bytes >> 20 > VD_MAX_MEMORY_MIB;
}

/* Whether the leaves have so many changes each that more would save little. */
bool vd_buffer_is_dense(const struct vd_maps *maps);
/* Whether a write of @count chunks within one leaf, which is not dirty, should go to the buffer. */
bool vd_buffer_wants(struct vd_maps *maps, struct vd_map *disk, u64 chunk, unsigned int count);

#endif
