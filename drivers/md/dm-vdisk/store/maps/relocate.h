/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Giving blocks other addresses in all the maps that have them.
 *
 * There is no deduplication, so a block for some chunk can be named only at that chunk, in the
 * maps of one family. A relocation lists the blocks that have been copied. Then every page above
 * them is written anew, once however many maps share it, and with the birth that it had. Last,
 * the roots and the dirty pages are switched over, all at once. Only that is visible.
 *
 * None of it is logged. A crash before the next checkpoint goes back to the old blocks, which
 * have the same content, and are not reused until then.
 *
 * The registry must not change meanwhile, and no merge may be under way. Guests may write.
 */
#ifndef DM_VDISK_STORE_RELOCATE_H
#define DM_VDISK_STORE_RELOCATE_H

#include "maps.h"

#define VD_RELOCATION_BITS	13
#define VD_RELOCATION_LEAVES	1024

struct vd_relocated {
	struct hlist_node hash;
	struct list_head link;
	struct vd_map *map;		/* that has it; once it is @reached, the oldest one */
	struct vd_pos pos;
	struct vd_ptr old;
	struct vd_ptr new;		/* the same as @old, if the block stays */
	u16 members;			/* where its new copies may go */
	u8 fresh;			/* a bit for each copy that gets a new place */
	bool reached;			/* the rewriting has found it in a map */
};

struct vd_relocation {
	struct vd_maps *maps;
	struct vd_map **family;		/* in the order of the registry */
	unsigned int nr_maps;
	u64 leaves[VD_RELOCATION_LEAVES];	/* first chunks, ascending. No other leaf changes */
	unsigned int nr_leaves;

	/* Gives @block->new two addresses, and seals and writes @page there. */
	int (*write_page)(struct vd_relocation *relocation, struct vd_relocated *block, void *page);

	struct list_head blocks;
	size_t nr_blocks;
	struct list_head spares;
	size_t nr_spares;
	struct hlist_head table[1 << VD_RELOCATION_BITS];
	void *pages[VD_BUFFER_BUNDLE];	/* one for each level */
	struct vd_ptr leaf[VD_MAX_FANOUT];
};

/* For one that is zeroed. It has to be ended even if this fails. */
int vd_relocation_init(struct vd_relocation *relocation, struct vd_maps *maps,
		       const struct vd_family *family);
/* Gives back the new places of all blocks that have not been switched over. */
void vd_relocation_exit(struct vd_relocation *relocation);

/*
 * Takes the memory for listing @count more blocks. Listing itself does not wait for memory, since
 * a checkpoint may be waiting for its caller, and reclaim for that checkpoint.
 */
int vd_relocation_stock(struct vd_relocation *relocation, size_t count);
/* Lists a block, which so far stays. -EEXIST: it is listed already. */
struct vd_relocated *vd_relocation_add(struct vd_relocation *relocation, struct vd_map *map,
				       const struct vd_ptr *ptr, struct vd_pos pos);
/* Gives its new places back, and lets it stay. */
void vd_relocation_drop(struct vd_relocation *relocation, struct vd_relocated *block);

/*
 * Checkpoints are kept out from the first to the end of the second, and none is stalled. The
 * second needs the maps' lock and all new copies written. It returns how many blocks have moved.
 */
int vd_relocation_rewrite(struct vd_relocation *relocation);
long vd_relocation_switch(struct vd_relocation *relocation);

#endif
