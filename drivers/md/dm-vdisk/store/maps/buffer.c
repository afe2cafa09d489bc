// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "maps.h"

/* An estimate of what an xarray needs for the leaves under one more page of the map. */
#define INDEX_BYTES	2048

static unsigned int entry_size(const struct vd_maps *maps)
{
	return 1 + maps->ptr_size;
}

static u8 *entry_at(const struct vd_maps *maps, const struct vd_bucket *bucket, unsigned int i)
{
	return (u8 *)bucket->entries + i * entry_size(maps);
}

static struct vd_disk_ptr *raw_of(u8 *entry)
{
	return (struct vd_disk_ptr *)(entry + 1);
}

static void decode(struct vd_maps *maps, u8 *entry, u64 chunk, struct vd_ptr *ptr)
{
	vd_ptr_decode(maps->format, raw_of(entry), vd_map_pos(0, chunk), maps->generation, ptr);
}

u64 vd_buffer_held(const struct vd_maps *maps, const struct vd_tally *tally)
{
	return (u64)tally->entries * maps->format->placement.copies + tally->promised;
}

struct vd_bucket *vd_bucket_find(struct vd_maps *maps, struct vd_map *map, u64 chunk)
{
	return xa_load(&map->buffered.buckets, chunk / maps->fanout);
}

u64 vd_bucket_next(struct vd_maps *maps, struct vd_map *map, u64 chunk)
{
	unsigned long leaf = chunk / maps->fanout;

	return xa_find(&map->buffered.buckets, &leaf, ULONG_MAX, XA_PRESENT) ?
	       leaf * maps->fanout : U64_MAX;
}

struct vd_map *vd_buffer_seek(struct vd_maps *maps, unsigned int number, u64 *first)
{
	if (!READ_ONCE(maps->buffer.tally.buckets))
		return NULL;
	for (; number < VD_MAX_DISKS; number++, *first = 0) {
		struct vd_map *disk = maps->registry.disks[number];

		*first = disk ? vd_bucket_next(maps, disk, *first) : U64_MAX;
		if (*first != U64_MAX)
			return disk;
	}
	return NULL;
}

void vd_bucket_read(struct vd_maps *maps, const struct vd_bucket *bucket, u64 chunk,
		    unsigned int count, struct vd_ptr *ptrs, unsigned long *found)
{
	unsigned int first = chunk % maps->fanout, entries = READ_ONCE(bucket->count);

	for (unsigned int i = 0; i < entries; i++) {
		u8 *entry = entry_at(maps, bucket, i);
		unsigned int index = READ_ONCE(*entry) - first;

		if (index < count) {
			decode(maps, entry, chunk + index, &ptrs[index]);
			__set_bit(index, found);
		}
	}
}

void vd_bucket_slots(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned long *slots)
{
	struct vd_bucket *bucket;

	bitmap_zero(slots, VD_MAX_FANOUT);
	if (!vd_bucket_find(maps, map, chunk))
		return;
	vd_maps_lock_to_read(maps);
	bucket = vd_bucket_find(maps, map, chunk);
	for (unsigned int i = 0; bucket && i < bucket->count; i++)
		__set_bit(*entry_at(maps, bucket, i), slots);
	vd_maps_unlock_read(maps);
}

/* The pages above @leaf that are above no bucket. The leaf itself has none at the moment. */
static unsigned int pages_above_alone(struct vd_maps *maps, struct vd_map *disk, unsigned long leaf)
{
	unsigned int level;

	for (level = 2; level <= VD_MAX_HEIGHT; level++) {
		unsigned long leaves = maps->span[level - 1], first = rounddown(leaf, leaves);

		if (xa_find(&disk->buffered.buckets, &first, first + leaves - 1, XA_PRESENT))
			break;
	}
	return level - 2;
}

/* Counts a bucket in or, with a @sign of -1, out. The first of a disk will change its slot too. */
static void count_bucket(struct vd_maps *maps, struct vd_map *disk, struct vd_bucket *bucket,
			 unsigned int above, int sign)
{
	unsigned int blocks = 2 * (1 + above) + (above == VD_MAX_HEIGHT - 1 ? VD_CATALOG_PATH : 0);
	struct vd_tally *tallies[] = { &maps->buffer.tally, &disk->buffered.tally };

	for (unsigned int i = 0; i < ARRAY_SIZE(tallies); i++) {
		tallies[i]->buckets += sign;
		tallies[i]->entries += sign * bucket->count;
		tallies[i]->stuck += sign * bucket->stuck;
		tallies[i]->promised += sign * blocks;
	}
	maps->buffer.bytes += (long)sign * (bucket->size + above * INDEX_BYTES);
	bucket->segment->nr_buckets += sign;
	if (sign > 0)
		vd_budget_charge(maps->space, blocks);
	else
		vd_budget_return(maps->space, blocks);
}

/* Gives @leaf a bucket that has the entries of @old, if any, and room for one more. */
static struct vd_bucket *grow(struct vd_maps *maps, struct vd_map *disk, unsigned long leaf,
			      struct vd_bucket *old, struct vd_segment *segment)
{
	size_t used = offsetof(struct vd_bucket, entries) + (old ? old->count : 0) * entry_size(maps);
	size_t size = kmalloc_size_roundup(used + entry_size(maps));
	unsigned int above = old ? 0 : pages_above_alone(maps, disk, leaf);
	struct vd_bucket *bucket = kmalloc(size, vd_maps_gfp(maps));

	if (!bucket)
		return NULL;
	if (old)
		memcpy(bucket, old, used);
	else
		*bucket = (struct vd_bucket){ .segment = segment };
	bucket->size = size;
	if (xa_is_err(xa_store(&disk->buffered.buckets, leaf, bucket, vd_maps_gfp(maps)))) {
		kfree(bucket);
		return NULL;
	}

	if (old) {
		maps->buffer.bytes += size - old->size;
		kfree_rcu(old, rcu);
	} else {
		count_bucket(maps, disk, bucket, above, 1);
	}
	return bucket;
}

/* The entry for @chunk. One that is new has a hole. A new bucket starts in @segment. */
static u8 *claim_entry(struct vd_maps *maps, struct vd_map *disk, u64 chunk,
		       struct vd_segment *segment)
{
	struct vd_bucket *bucket = vd_bucket_find(maps, disk, chunk);
	unsigned int slot = chunk % maps->fanout, i;
	u8 *entry;

	if (bucket)
		bucket->puts += bucket->puts < 0xff;
	for (i = 0; bucket && i < bucket->count; i++)
		if (*entry_at(maps, bucket, i) == slot)
			return entry_at(maps, bucket, i);

	if (!bucket || entry_at(maps, bucket, i + 1) > (u8 *)bucket + bucket->size)
		bucket = grow(maps, disk, chunk / maps->fanout, bucket, segment);
	if (!bucket)
		return NULL;
	entry = memset(entry_at(maps, bucket, i), 0, entry_size(maps));
	*entry = slot;
	WRITE_ONCE(bucket->count, i + 1);
	maps->buffer.tally.entries++;
	disk->buffered.tally.entries++;
	return entry;
}

int vd_buffer_put(struct vd_maps *maps, struct vd_map *disk, u64 chunk, struct vd_ptr *ptr)
{
	struct vd_segment *segment;
	struct vd_ptr old;
	u8 *entry;

	/* The log may speak of the buffer only once the superblock has the feature bit. */
	if (maps->base->started && !maps->journal.frozen_any)
		vd_maps_bar(maps);
	segment = vd_journal_reserve(maps);
	entry = segment ? claim_entry(maps, disk, chunk, segment) : NULL;
	if (!entry)
		return -ENOMEM;
	decode(maps, entry, chunk, &old);
	vd_map_take(maps, disk, ptr);
	vd_ptr_encode(maps->format, ptr, vd_map_pos(0, chunk), raw_of(entry));
	vd_journal_put(maps, disk, chunk, raw_of(entry));
	vd_map_drop(maps, disk, &old, vd_map_pos(0, chunk));
	vd_lost_remove(maps, disk, chunk, 1);
	maps->buffer.last_put = jiffies;
	return 0;
}

int vd_buffer_restore(struct vd_maps *maps, struct vd_map *disk, u64 chunk,
		      const struct vd_disk_ptr *raw, struct vd_segment *segment)
{
	u8 *entry = claim_entry(maps, disk, chunk, segment);

	if (!entry)
		return -ENOMEM;
	memcpy(raw_of(entry), raw, maps->ptr_size);
	return 0;
}

static void remove_bucket(struct vd_maps *maps, struct vd_map *disk, unsigned long leaf)
{
	struct vd_bucket *bucket = xa_erase(&disk->buffered.buckets, leaf);

	count_bucket(maps, disk, bucket, pages_above_alone(maps, disk, leaf), -1);
	kfree_rcu(bucket, rcu);
}

void vd_buffer_apply(struct vd_maps *maps, struct vd_map *disk, struct vd_node *leaf)
{
	struct vd_bucket *bucket = vd_bucket_find(maps, disk, leaf->pos.first);
	struct vd_ptr ptr;

	for (unsigned int i = 0; i < bucket->count; i++) {
		u8 *entry = entry_at(maps, bucket, i);
		u64 chunk = leaf->pos.first + *entry;

		decode(maps, entry, chunk, &ptr);
		vd_leaf_replace(maps, disk, leaf, chunk, &ptr);
	}
	remove_bucket(maps, disk, leaf->pos.first / maps->fanout);
	vd_journal_applied(maps, disk, leaf->pos.first);
}

int vd_bucket_renew(struct vd_maps *maps, struct vd_map *disk, u64 chunk)
{
	struct vd_bucket *bucket = vd_bucket_find(maps, disk, chunk);
	struct vd_segment *segment, *first = NULL;

	if (bucket->segment->open)
		return 0;
	for (unsigned int i = 0; i < bucket->count; i++) {
		u8 *entry = entry_at(maps, bucket, i);

		segment = vd_journal_reserve(maps);
		if (!segment)
			return -ENOMEM;
		first = first ?: segment;
		vd_journal_put(maps, disk, chunk + *entry, raw_of(entry));
	}
	bucket->segment->nr_buckets--;
	bucket->segment = first;
	bucket->segment->nr_buckets++;
	return 0;
}

void vd_bucket_set_stuck(struct vd_maps *maps, struct vd_map *disk, u64 chunk)
{
	struct vd_bucket *bucket = vd_bucket_find(maps, disk, chunk);

	maps->buffer.tally.stuck += !bucket->stuck;
	disk->buffered.tally.stuck += !bucket->stuck;
	bucket->stuck = true;
}

void vd_buffer_forget(struct vd_maps *maps, struct vd_map *disk, u64 chunk, u64 end)
{
	while ((chunk = vd_bucket_next(maps, disk, chunk)) < end) {
		remove_bucket(maps, disk, chunk / maps->fanout);
		cond_resched();
	}
}

void vd_buffer_forget_all(struct vd_maps *maps)
{
	struct vd_map *disk;
	u64 first;

	vd_for_each_bucket(maps, disk, first)
		vd_buffer_forget(maps, disk, first, VD_MAX_CHUNKS);
}
