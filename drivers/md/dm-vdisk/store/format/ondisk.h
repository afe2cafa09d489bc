/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The on-disk format. All integers are little-endian.
 *
 * A block is 4 KiB of a device, and a chunk is 4 KiB of a disk.
 *
 * A store is a tree that is never overwritten in place:
 *
 *   superblock      two per device; the only blocks that are rewritten
 *    +- catalog     index pages -> table pages -> the maps of disks and snapshots
 *    |               +- map: radix tree, chunk -> pointer -> data
 *    +- space       per device: index pages -> bitmaps
 *    +- journal     changes of the maps that are buffered, and not in their leaves yet
 *    +- log         ring of map changes since the checkpoint
 *
 * Every pointer carries the check of its target, so a lost, torn or
 * misdirected write is caught just like a flipped bit. Under a key the checks
 * are MACs and AEAD tags, which makes the store a Merkle tree.
 *
 * Each device is laid out as follows, in blocks of 4 KiB:
 *
 *   0     superblock, properties, keys, [log]     the near area
 *   head  data and pages
 *   far   superblock, properties, keys, [log]     the far area
 *         data and pages
 *   tail  unused
 *
 * The log is in the near areas of the first two devices, or in both areas of the
 * first if its far area has the room. A store that has been reshaped says where it is.
 *
 * The head and the tail cover every place where blkid looks for a signature.
 * "far" is a power of two, so it can be found without the near superblock,
 * and no block whose number is a power of two ever holds guest data.
 */
#ifndef DM_VDISK_STORE_ONDISK_H
#define DM_VDISK_STORE_ONDISK_H

#include <linux/build_bug.h>
#include <linux/types.h>

#define VD_FORMAT_VERSION	1

#define VD_BLOCK_SHIFT		12
#define VD_BLOCK_SIZE		(1U << VD_BLOCK_SHIFT)

#define VD_MAX_DEVICES		16
#define VD_ADDR_BLOCK_BITS	36
#define VD_ADDR_BITS		40
#define VD_MIN_DEVICE_SIZE	(16ULL << 20)
#define VD_MAX_DEVICE_SIZE	(1ULL << (VD_ADDR_BLOCK_BITS + VD_BLOCK_SHIFT))
#define VD_MAX_DISK_SIZE	(1ULL << 52)
#define VD_MAX_CHUNKS		(VD_MAX_DISK_SIZE >> VD_BLOCK_SHIFT)
#define VD_MAX_GENERATION	((1ULL << 48) - 1)
#define VD_MAX_HEIGHT		7
#define VD_MAX_DISKS		4096
#define VD_MAX_SNAPSHOTS	65536
#define VD_MAX_PLAIN_SNAPSHOTS	1920	/* without VD_INCOMPAT_CATALOG */

/*
 * An open skips generations. A crash may have left blocks of the two after the
 * last checkpoint behind, and they must not share a birth with anything new.
 */
#define VD_GENERATION_GAP	3

#define VD_UUID_SIZE		16
#define VD_KEY_SIZE		32
#define VD_MAC_SIZE		32
#define VD_DIGEST_SIZE		32
#define VD_NONCE_SIZE		12
#define VD_TAG_SIZE		16
#define VD_NAME_SIZE		64	/* with the terminating NUL */

/* Blocks from the start of the near or the far area. */
#define VD_PROPERTIES_START	1
#define VD_PROPERTIES_BLOCKS	15
#define VD_KEYS_START		16
#define VD_KEYS_BLOCKS		304
#define VD_LOG_START		320
/* The key slots leave the end of their area free. In the near area, the heartbeats are there. */
#define VD_BEAT_BLOCKS		8
#define VD_BEAT_START		(VD_LOG_START - VD_BEAT_BLOCKS)

#define VD_MIN_HEAD_BLOCKS	1025
#define VD_TAIL_BLOCKS		512
#define VD_MIN_FAR_BLOCK	2048
#define VD_MIN_LOG_BLOCKS	64
#define VD_MAX_LOG_BLOCKS	4096

/* As bytes on disk: "dm-vdisk", "dmvdjoin", "dmvdpage" and "dmvdbeat". */
#define VD_SUPER_MAGIC		0x6b736964762d6d64ULL
#define VD_LABEL_MAGIC		0x6e696f6a64766d64ULL
#define VD_PAGE_MAGIC		0x6567617064766d64ULL
#define VD_BEAT_MAGIC		0x7461656264766d64ULL

enum vd_checksum {
	VD_CHECKSUM_XXHASH64 = 1,
	VD_CHECKSUM_CRC32C = 2,
	VD_CHECKSUM_SHA256 = 3,
	VD_CHECKSUM_HMAC_SHA256 = 4,	/* if and only if there is a cipher */
};

enum vd_cipher {
	VD_CIPHER_NONE = 0,
	VD_CIPHER_AES_GCM = 1,
	VD_CIPHER_CHACHA20_POLY1305 = 2,
};

#define VD_SHORT_CHECK_SIZE	8	/* xxhash64, crc32c */
#define VD_MAX_CHECK_SIZE	32	/* sha256, or any store with a key */

/*
 * A pointer. Map pages hold only as much of @check as the store uses.
 *
 * Each word of @copy is an address (device << 36 | block) under a 24-bit
 * guard: a hash of the address, the birth, the check and the pointer's place
 * in the tree. The page's own check cannot tell that a pointer was already
 * wrong when the page was sealed; the guard can, and an address that fails it
 * is never freed or written to.
 *
 * A pointer of all zero bytes is a hole. If the first address is zero, the
 * second may be one of VD_MARK_*, and both are guarded all the same.
 */
struct vd_disk_ptr {
	__le64 copy[2];
	__le32 birth_low;
	__le16 birth_high;
	u8 check[VD_MAX_CHECK_SIZE];
} __packed;

#define VD_MARK_ZERO		0	/* reads as zeros, whatever the backing holds */
#define VD_MARK_LOST		1	/* reads fail until it is written */

/* What a guard is the low 24 bits of the xxhash64 of, with seed 0. */
struct vd_disk_guard {
	__le64 address;
	__le64 birth;
	__le64 first;
	u8 check[VD_SHORT_CHECK_SIZE];
	u8 type;
	u8 level;
	u8 copy;
} __packed;

enum vd_page_type {
	VD_TYPE_DATA = 0,		/* no header; used in guards only */
	VD_TYPE_MAP = 1,
	VD_TYPE_SPACE_INDEX = 2,
	VD_TYPE_BITMAP = 3,
	VD_TYPE_SNAPSHOT_INDEX = 4,
	VD_TYPE_SNAPSHOT_TABLE = 5,
	VD_TYPE_LOG = 6,
	VD_TYPE_JOURNAL = 7,
};

/*
 * @first is the first chunk (map), address (space), snapshot slot (snapshots)
 * or the sequence number (log, journal). Data is level 0 of the map, its leaves level 1.
 */
struct vd_disk_header {
	__le64 magic;
	u8 uuid[VD_UUID_SIZE];
	__le64 first;
	__le64 generation;
	u8 type;
	u8 level;
	u8 padding[22];
} __packed;

#define VD_PAGE_PAYLOAD		(VD_BLOCK_SIZE - sizeof(struct vd_disk_header))
#define VD_PER_PAGE(size)	((unsigned int)(VD_PAGE_PAYLOAD / (size)))

#define VD_PTR_SIZE(check_size)	(sizeof(struct vd_disk_ptr) - VD_MAX_CHECK_SIZE + (check_size))
#define VD_FANOUT(check_size)	VD_PER_PAGE(VD_PTR_SIZE(check_size))
#define VD_MAX_FANOUT		VD_FANOUT(VD_SHORT_CHECK_SIZE)

struct vd_disk_tree {
	struct vd_disk_ptr root;
	u8 height;
	u8 backed;			/* 1 if holes read from the backing */
} __packed;

/*
 * A space page alternates between the places in @ptr and those in @spare, so
 * that writing it allocates nothing. A hole stands for a range never used.
 */
struct vd_disk_space_entry {
	struct vd_disk_ptr ptr;
	__le16 longest;			/* longest free run in any one bitmap */
	__le64 spare[2];		/* guarded like ptr.copy, as copies 2 and 3 */
	__le64 used;			/* blocks */
} __packed;

#define VD_GROUP_BLOCKS		((unsigned int)VD_PAGE_PAYLOAD * 8)
#define VD_SPACE_FANOUT		VD_PER_PAGE(sizeof(struct vd_disk_space_entry))
#define VD_SPACE_HEIGHT		4	/* index levels above the bitmaps */

#define VD_SNAPSHOT_ID_SIZE	16

#define VD_MAP_DELETED		0x1
#define VD_MAP_FORK		0x2	/* deleted for good, while several maps stemmed from it */
#define VD_MAP_UNFINISHED	0x4	/* an import into this disk has not completed */
#define VD_MAP_BRANCHED		0x8	/* it may not stem from all older snapshots of its disk */
#define VD_MAP_TEMPORARY	0x10	/* the store deletes it once it is not open */
#define VD_MAP_AUTOMATIC	0x20	/* a snapshot that a timer has taken, and may thin out */
#define VD_MAP_STAGING		0x40	/* a disk that a snapshot is received into; also unfinished */
#define VD_MAP_REPLICAS		0xff00	/* a bit for each replica that needs this snapshot */
#define VD_MAP_REPLICA_SHIFT	8
#define VD_MAX_REPLICAS		8

struct vd_disk_snapshot {
	char name[VD_NAME_SIZE];
	__le64 generation;
	__le64 time;			/* seconds since 1970, UTC */
	__le64 size;			/* bytes */
	__le32 flags;
	__le32 holds;			/* clones in other stores that depend on it */
	struct vd_disk_tree tree;
} __packed;

enum vd_map_kind {
	VD_MAP_NONE = 0,		/* the slot is free */
	VD_MAP_DISK = 1,
	VD_MAP_SNAPSHOT = 2,
	VD_MAP_REMNANT = 3,		/* what a revert left behind; always deleted */
};

/*
 * A slot of the catalog, with VD_INCOMPAT_CATALOG. Without it a slot has only @common, and
 * the superblock describes the one disk and its remnant.
 *
 * An @id is the generation in which the map was made; a snapshot's has its disk's @number
 * above that. The disk that a store was created with has 0. A block of a map is shared
 * with its @parent if and only if it was born no later than that.
 */
struct vd_disk_map {
	struct vd_disk_snapshot common;
	__le64 id;
	__le64 parent;			/* a snapshot, or all ones */
	__le64 disk;			/* that it belongs to; a disk names itself */
	__le64 family;			/* the first disk of its tree, which may be gone */
	__le64 backing_size;		/* these two and @sector_shift are the family's */
	__le64 backing_print;
	__le64 share;			/* blocks born after its parent; signed, if an estimate */
	__le64 quota;			/* bytes, or 0 */
	u8 identity[VD_SNAPSHOT_ID_SIZE];	/* of a staging disk: the tag of its transfer */
	__le16 number;			/* of a disk, for the log */
	u8 kind;
	u8 sector_shift;
	__le64 received;		/* a staging disk is complete up to this byte */
	u8 padding[8];
} __packed;

#define VD_MAP_NUMBER_SHIFT	48
#define VD_CATALOG_FANOUT	VD_PER_PAGE(sizeof(struct vd_disk_ptr))
#define VD_MAX_MAPS \
	(VD_CATALOG_FANOUT * VD_CATALOG_FANOUT * VD_PER_PAGE(sizeof(struct vd_disk_map)))

/*
 * A log page is written once for each pair of @chain and sequence number.
 * Every page before @commit was durable before this one was written, which is
 * how replay tells a torn tail from damage in the middle.
 */
struct vd_disk_log_page {
	struct vd_disk_header header;
	__le64 chain;
	__le64 commit;
	__le32 length;			/* bytes of entries */
	__le32 padding;
	u8 entries[VD_PAGE_PAYLOAD - 24 - VD_MAX_CHECK_SIZE];
	u8 check[VD_MAX_CHECK_SIZE];	/* of the page with this field zeroed */
} __packed;

#define VD_LOG_WRITE		1
#define VD_LOG_ZERO		2
#define VD_LOG_BUFFERED		3	/* a write that went to the buffer; needs VD_INCOMPAT_JOURNAL */
#define VD_LOG_TYPE_SHIFT	56
#define VD_LOG_DISK_SHIFT	40

/*
 * A write is followed by one check for each of its chunks. Its addresses are
 * guarded like those of a pointer to the first, with a birth of 0.
 */
struct vd_disk_log_entry {
	__le64 chunk;			/* below the disk's number and the type */
	__le64 count;
	__le64 address[2];		/* of the first chunk; the rest follow it */
} __packed;

/*
 * The journal is a chain of segments, each written once, by one checkpoint. A segment's own
 * page is level 1, and points to the segment before it and then to its pages of records.
 */
#define VD_SEGMENT_PAGES	(VD_PER_PAGE(sizeof(struct vd_disk_ptr)) - 1)
#define VD_MAX_SEGMENTS		65536

struct vd_disk_segment {
	struct vd_disk_ptr previous;
	struct vd_disk_ptr pages[VD_SEGMENT_PAGES];	/* up to the first hole */
} __packed;

#define VD_RECORD_PUT		1	/* the buffer has @ptr for this chunk */
#define VD_RECORD_APPLIED	2	/* it no longer has anything for these leaves */

/* All records are as long as one with the store's pointer. One of zeros ends a page. */
struct vd_disk_record {
	__le64 chunk;			/* as in a log entry */
	union {
		struct vd_disk_ptr ptr;
		__le64 count;		/* chunks */
	} __packed;
} __packed;

struct vd_disk_journal {
	struct vd_disk_ptr newest;
	__le64 end;			/* the number that the next segment gets */
	__le32 count;			/* segments. Those before them are gone */
} __packed;

enum vd_member_state {
	VD_MEMBER_CURRENT = 0,
	VD_MEMBER_STALE = 1,		/* in use, but lacks blocks born after @good */
	VD_MEMBER_OUT = 2,		/* stale, and no longer written */
};

/* The entry of a member that has been removed is all zeros, until a new device takes it. */
struct vd_disk_member {
	u8 uuid[VD_UUID_SIZE];
	__le64 blocks;
	__le64 far;
	__le32 head_blocks;
	__le16 far_blocks;
	__le16 state;
	__le64 good;			/* last generation it holds whole */
	__le64 left_epoch;		/* the epoch in which it went out */
	struct vd_disk_space_entry space;
} __packed;

/*
 * An epoch is a random name for a stretch of history. A new one starts with
 * each writable open and whenever a device goes out.
 */
struct vd_disk_epoch {
	__le64 epoch;
	__le64 last_sequence;
	__le64 log_end;
} __packed;

#define VD_EPOCH_HISTORY	8

enum vd_job_kind {
	VD_JOB_NONE = 0,
	VD_JOB_SCRUB = 1,
	VD_JOB_RESILVER = 2,
	VD_JOB_MERGE = 3,
	VD_JOB_STREAM = 4,
	/* These move blocks, and are in struct vd_disk_move. */
	VD_JOB_DEFRAG = 5,
	VD_JOB_BALANCE = 6,
	VD_JOB_REMOVE = 7,		/* these two need VD_INCOMPAT_RESHAPED */
	VD_JOB_COPIES = 8,
};

enum vd_pace_mode {
	VD_PACE_ADAPTIVE = 0,
	VD_PACE_NONE = 1,
	VD_PACE_SHARE = 2,		/* threshold in millionths of the average */
	VD_PACE_RATE = 3,		/* threshold in bytes per second */
};

/* A place in a walk of all maps: the one after @after of some disk, at @chunk. */
struct vd_disk_cursor {
	__le64 after;
	__le64 chunk;
	__le64 done;			/* progress */
} __packed;

struct vd_disk_job {
	u8 kind;
	u8 paused;
	u8 pace_mode;
	u8 padding[5];
	__le32 pause_ms;
	__le32 pause_limit_s;
	__le64 threshold;
	__le64 speed;
	__le64 total;
	struct vd_disk_cursor cursor;
	struct vd_disk_cursor resilver;
} __packed;

#define VD_MOVE_TWO		0x1	/* new data gets two copies */
#define VD_MOVE_APART		0x2	/* the copies of a new block go to different devices */
#define VD_MOVE_SKIPPED		0x4	/* this pass has left blocks that it could not read */

/* The job that moves blocks. It has its pace in struct vd_disk_job. */
struct vd_disk_move {
	u8 kind;
	u8 member;			/* that is being removed */
	u8 flags;			/* the first two count only for a removal or new copies */
	u8 padding;
	__le64 total;
	__le64 subject;			/* the disk of a defrag, or the family that a pass is in */
	struct vd_disk_cursor cursor;
} __packed;

#define VD_SETTING_NO_AUTO_DEFRAG	0x1
#define VD_SETTING_KEEP_ZEROS		0x2
#define VD_SETTING_MULTIHOST		0x4	/* counts only with VD_INCOMPAT_MULTIHOST */

/* The map that is partly freed. The last two fields are for the remnant of a plain store. */
struct vd_disk_merge {
	__le64 map;			/* or all ones. A plain store has 0, also for its remnant */
	__le64 cursor;			/* all that ends at or before this chunk is done */
	__le64 dropped_floor;		/* only blocks born after this belong to @dropped */
	struct vd_disk_tree dropped;
} __packed;

struct vd_disk_lost {
	__le64 map;
	__le64 first;
	__le64 count;
} __packed;

#define VD_MAX_LOST		32

#define VD_FLAG_SPREAD		0x01	/* no block has all its copies on one device */
#define VD_FLAG_CLEAN		0x02	/* the log is empty */
#define VD_FLAG_UNFINISHED	0x04	/* an import has not completed */
#define VD_FLAG_SCRATCH		0x08	/* the key is thrown away on close */
#define VD_FLAG_LEAKED		0x10	/* damage left some space unreclaimed */
#define VD_FLAG_MORE_LOST	0x20	/* more is lost than the list holds */
#define VD_FLAG_ESTIMATED	0x40	/* the shares of maps from before the catalog are guesses */

/*
 * A copy of a store has been given a UUID of its own, @new_uuid. Labels and anchors
 * carry that one. Pages, chunks and the areas of vdiskctl keep the original @uuid.
 */
#define VD_INCOMPAT_NEW_UUID	0x1
/* Some device keeps a superblock in the spare place, and the place that it left is out of date. */
#define VD_INCOMPAT_SPARE	0x2
/*
 * The catalog lists all maps, so there may be many disks, and maps form trees. A store without
 * this is called plain: it has one disk, and its snapshots form a line.
 */
#define VD_INCOMPAT_CATALOG	0x4
/* There is a journal. The bit is cleared when all that was buffered has been applied. */
#define VD_INCOMPAT_JOURNAL	0x8
/*
 * A device has been removed, the copies have been changed, or a disk has shrunk. So there may be
 * gaps among the members, and more copies of a chunk than @copies says. The log is at @log_places.
 * A disk may be smaller than its snapshots and its backing.
 */
#define VD_INCOMPAT_RESHAPED	0x10
/* Whoever opens the store must heed the heartbeats. The bit is cleared when that is turned off. */
#define VD_INCOMPAT_MULTIHOST	0x20
#define VD_INCOMPAT_KNOWN \
	(VD_INCOMPAT_NEW_UUID | VD_INCOMPAT_SPARE | VD_INCOMPAT_CATALOG | VD_INCOMPAT_JOURNAL | \
	 VD_INCOMPAT_RESHAPED | VD_INCOMPAT_MULTIHOST)

/* A device keeps its two superblocks in the first two places, until it refuses one of them. */
enum vd_super_place {
	VD_SUPER_NEAR,			/* block 0 */
	VD_SUPER_FAR,			/* the first of the far area */
	VD_SUPER_SPARE,			/* half way to that, which is a power of two as well */
};

/* The fields up to @version keep their place and meaning in every version. */
struct vd_disk_super {
	__le64 magic;
	__le64 checksum;		/* xxhash64, seed 0, of all that follows it */
	__le32 version;
	__le32 flags;
	__le32 compat;
	__le32 ro_compat;
	__le32 incompat;
	u8 this_member;
	u8 nr_members;
	u8 copies;
	u8 sector_shift;		/* of the guest's sectors: 9 or 12 */
	u8 uuid[VD_UUID_SIZE];
	__le64 this_block;
	u8 checksum_type;
	u8 cipher;
	__le16 nr_plain_snapshots;
	__le16 nr_lost;
	__le16 log_blocks;
	__le64 sequence;		/* counts superblock writes */
	__le64 generation;
	__le64 epoch;
	__le64 created;
	__le64 written;
	__le64 size;			/* of the only disk or of "main", in bytes */
	u8 new_uuid[VD_UUID_SIZE];
	__le64 log_chain;
	__le64 log_start;		/* first sequence number to replay */
	__le64 backing_size;		/* bytes, or 0 */
	__le64 backing_print;
	u8 anchor_seen[VD_MAC_SIZE];	/* the last anchor this history satisfied */
	struct vd_disk_tree map;
	struct vd_disk_ptr catalog;
	u8 padding[2];
	struct vd_disk_merge merge;
	struct vd_disk_job job;
	struct vd_disk_epoch history[VD_EPOCH_HISTORY];	/* newest first */
	struct vd_disk_lost lost[VD_MAX_LOST];
	struct vd_disk_member members[VD_MAX_DEVICES];
	__le64 space_blocks;		/* that the space index takes, spares included */
	u8 anchor_issued[VD_MAC_SIZE];	/* the last one made before this checkpoint */
	u8 properties_digest[VD_DIGEST_SIZE];	/* SHA-256 of their text, or zeros */
	__le64 job_disk;		/* the disks that the two cursors of @job are in */
	__le64 resilver_disk;
	__le32 nr_disks;		/* these two are for the catalog, and only inform */
	__le32 nr_snapshots;
	struct vd_disk_journal journal;
	struct vd_disk_move move;
	__le64 moved;			/* the last generation in which a block has moved */
	__le64 untidy;			/* blocks that the store may move by itself */
	__le64 log_places[2];
	u8 settings;			/* VD_SETTING_* */
	u8 unused[143];
	__le16 standby;			/* a bit for each member that was added while one was out */
	__le32 errors[VD_MAX_DEVICES];	/* that each member's device has had */
	u8 mac[VD_MAC_SIZE];		/* of the block with checksum and mac zeroed */
} __packed;

/* Block 0 of a device that is about to join. It grants no trust. */
struct vd_disk_label {
	__le64 magic;
	__le64 checksum;		/* as in the superblock */
	__le32 version;
	__le32 member;
	u8 uuid[VD_UUID_SIZE];
	u8 device_uuid[VD_UUID_SIZE];
	u8 replaces[VD_UUID_SIZE];	/* zero if the device is added */
	__le64 far;
} __packed;

/* A holder writes to a device only for this long after it has begun to renew its heartbeat. */
#define VD_LEASE_SECONDS	5
/* Another host may claim a store whose heartbeats have not changed for this long. */
#define VD_TAKEOVER_SECONDS	10

/* It starts the block VD_BEAT_START + @term % VD_BEAT_BLOCKS. No key authenticates it. */
struct vd_disk_beat {
	__le64 magic;
	__le64 checksum;		/* xxhash64, seed 0, of the rest of this structure */
	u8 uuid[VD_UUID_SIZE];		/* the original one */
	__le64 term;			/* one more than that of the last holder */
	__le64 holder;			/* random */
	__le64 count;
	u8 released;
	char host[65];
} __packed;

/* A point in a store's history, kept somewhere that the store's host is not. */
struct vd_disk_anchor {
	u8 uuid[VD_UUID_SIZE];
	__le64 epoch;
	__le64 sequence;
	__le64 log_end;
	u8 mac[VD_MAC_SIZE];
} __packed;

/* What a snapshot's identity is the check of, when it is taken. */
struct vd_disk_snapshot_origin {
	__le64 id;			/* in a plain store, that is its generation */
	__le64 time;
	__le64 size;
	u8 root_check[VD_MAX_CHECK_SIZE];
} __packed;

/* What the AEAD authenticates beside a chunk. */
struct vd_disk_chunk_aad {
	u8 uuid[VD_UUID_SIZE];
	__le64 chunk;
} __packed;

static_assert(sizeof(struct vd_disk_ptr) == 54);
static_assert(sizeof(struct vd_disk_header) == 64);
static_assert(sizeof(struct vd_disk_space_entry) == 80);
static_assert(sizeof(struct vd_disk_snapshot) == 152);
static_assert(sizeof(struct vd_disk_log_page) == VD_BLOCK_SIZE);
static_assert(sizeof(struct vd_disk_log_entry) == 32);
static_assert(sizeof(struct vd_disk_record) == 62);
static_assert(sizeof(struct vd_disk_journal) == 66);
static_assert(sizeof(struct vd_disk_member) == 136);
static_assert(sizeof(struct vd_disk_super) == VD_BLOCK_SIZE);
static_assert(sizeof(struct vd_disk_anchor) == 72);
static_assert(sizeof(struct vd_disk_map) == 252);
static_assert(VD_MAX_MAPS == 87616);
static_assert(VD_MAX_CHUNKS >> VD_LOG_DISK_SHIFT == 1);

#endif
