/* SPDX-License-Identifier: GPL-2.0 */
/* Addresses and pointers in memory, and the page headers that must match them. */
#ifndef DM_VDISK_STORE_POINTER_H
#define DM_VDISK_STORE_POINTER_H

#include "ondisk.h"

struct vd_format;

/* A disk or a snapshot: see struct vd_disk_map. */
typedef u64 __bitwise vd_map_t;

#define VD_FIRST_DISK	((__force vd_map_t)0)
#define VD_NO_MAP	((__force vd_map_t)U64_MAX)

static inline vd_map_t vd_map_id(u64 number)
{
	return (__force vd_map_t)number;
}

static inline u64 vd_map_number(vd_map_t map)
{
	return (__force u64)map;
}

/* The number of a checkpoint. */
typedef u64 __bitwise vd_gen_t;

static inline vd_gen_t vd_gen(u64 number)
{
	return (__force vd_gen_t)number;
}

static inline u64 vd_gen_number(vd_gen_t gen)
{
	return (__force u64)gen;
}

/* The generation in which a map was made. */
static inline vd_gen_t vd_map_generation(vd_map_t map)
{
	return vd_gen(vd_map_number(map) & VD_MAX_GENERATION);
}

/* A device and a block on it. Zero is no address. */
typedef u64 __bitwise vd_addr_t;

static inline vd_addr_t vd_addr_from(u64 number)
{
	return (__force vd_addr_t)number;
}

static inline u64 vd_addr_number(vd_addr_t addr)
{
	return (__force u64)addr;
}

static inline vd_addr_t vd_addr(unsigned int member, u64 block)
{
	return vd_addr_from((u64)member << VD_ADDR_BLOCK_BITS | block);
}

static inline unsigned int vd_addr_member(vd_addr_t addr)
{
	return vd_addr_number(addr) >> VD_ADDR_BLOCK_BITS;
}

static inline u64 vd_addr_block(vd_addr_t addr)
{
	return vd_addr_number(addr) & ((1ULL << VD_ADDR_BLOCK_BITS) - 1);
}

/* No address stays no address. */
static inline vd_addr_t vd_addr_add(vd_addr_t addr, u64 blocks)
{
	return addr ? vd_addr_from(vd_addr_number(addr) + blocks) : addr;
}

static inline bool vd_gen_after(vd_gen_t a, vd_gen_t b)
{
	return vd_gen_number(a) > vd_gen_number(b);
}

static inline vd_gen_t vd_gen_min(vd_gen_t a, vd_gen_t b)
{
	return vd_gen_after(a, b) ? b : a;
}

static inline vd_gen_t vd_gen_add(vd_gen_t gen, s64 steps)
{
	return vd_gen(vd_gen_number(gen) + steps);
}

enum vd_ptr_type {
	VD_PTR_HOLE,
	VD_PTR_ZERO,
	VD_PTR_LOST,
	VD_PTR_DIRTY,		/* the page is being changed; encoded as lost until sealed */
	VD_PTR_BLOCK,
};

struct vd_ptr {
	vd_addr_t addr[2];	/* each is zero or safe to read */
	vd_gen_t birth;
	u8 check[VD_MAX_CHECK_SIZE];
	u8 type;		/* enum vd_ptr_type */
	u8 suspect;		/* a bit for each address that may not be ours */
};

/* Where in the store the target of a pointer belongs: see struct vd_disk_header. */
struct vd_pos {
	u64 first;
	u8 type;		/* enum vd_page_type */
	u8 level;
	u16 writer;		/* in memory only: the number of the disk that a map page is for */
};

static inline struct vd_pos vd_map_pos(unsigned int level, u64 first)
{
	return (struct vd_pos){ first, level ? VD_TYPE_MAP : VD_TYPE_DATA, level };
}

/* For hash tables. */
static inline u64 vd_pos_key(struct vd_pos pos)
{
	return pos.first + pos.level + ((u64)pos.writer << VD_LOG_DISK_SHIFT);
}

/* Whether the allocator could have handed out all of this run. */
bool vd_addr_usable(const struct vd_format *format, vd_addr_t addr, u64 count);

/* Whether copy @copy of @ptr may be written to and freed. */
static inline bool vd_ptr_owns(const struct vd_ptr *ptr, unsigned int copy)
{
	return ptr->type == VD_PTR_BLOCK && ptr->addr[copy] && !(ptr->suspect & (1U << copy));
}

static inline unsigned int vd_ptr_blocks(const struct vd_ptr *ptr)
{
	return vd_ptr_owns(ptr, 0) + vd_ptr_owns(ptr, 1);
}

/* Both touch only as many bytes of @raw as the store's pointers have. */
void vd_ptr_encode(const struct vd_format *format, const struct vd_ptr *ptr, struct vd_pos pos,
		   struct vd_disk_ptr *raw);
/* @parent is the birth of the page that holds @raw. */
void vd_ptr_decode(const struct vd_format *format, const struct vd_disk_ptr *raw, struct vd_pos pos,
		   vd_gen_t parent, struct vd_ptr *ptr);

/* An address under the guard that it has as copy @copy of @ptr. */
__le64 vd_ptr_guard(const struct vd_ptr *ptr, struct vd_pos pos, unsigned int copy, vd_addr_t addr);

struct vd_tree {
	struct vd_ptr root;
	unsigned int height;
	bool backed;
};

void vd_tree_encode(const struct vd_format *format, const struct vd_tree *tree,
		    struct vd_disk_tree *raw);
void vd_tree_decode(const struct vd_format *format, const struct vd_disk_tree *raw, vd_gen_t parent,
		    struct vd_tree *tree);

vd_addr_t vd_addr_unguard(__le64 word);

/* Whether both stand for the same content at the same addresses. */
bool vd_ptr_same(const struct vd_ptr *a, const struct vd_ptr *b);

static inline void *vd_page_payload(const void *page)
{
	return (void *)page + sizeof(struct vd_disk_header);
}

void vd_page_describe(struct vd_format *format, void *page, struct vd_pos pos, vd_gen_t birth);
bool vd_page_belongs(struct vd_format *format, const void *page, struct vd_pos pos, vd_gen_t birth);

/* Completes the header of @page and the check in @ptr, which has its addresses and birth. */
int vd_page_seal(struct vd_format *format, void *page, struct vd_pos pos, struct vd_ptr *ptr);

#endif
