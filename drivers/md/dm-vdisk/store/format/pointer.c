// SPDX-License-Identifier: GPL-2.0
#include <linux/xxhash.h>

#include "format.h"

bool vd_addr_usable(const struct vd_format *format, vd_addr_t addr, u64 count)
{
	u64 member = vd_addr_number(addr) >> VD_ADDR_BLOCK_BITS, block = vd_addr_block(addr);

	return member < VD_MAX_DEVICES && format->geometry[member].blocks &&
	       vd_geometry_usable(&format->geometry[member], block, block + count) == count;
}

__le64 vd_ptr_guard(const struct vd_ptr *ptr, struct vd_pos pos, unsigned int copy, vd_addr_t addr)
{
	struct vd_disk_guard guard = {
		.address = cpu_to_le64(vd_addr_number(addr)),
		.birth = cpu_to_le64(vd_gen_number(ptr->birth)),
		.first = cpu_to_le64(pos.first),
		.type = pos.type,
		.level = pos.level,
		.copy = copy,
	};

	memcpy(guard.check, ptr->check, sizeof(guard.check));
	return cpu_to_le64(xxh64(&guard, sizeof(guard), 0) << VD_ADDR_BITS | vd_addr_number(addr));
}

vd_addr_t vd_addr_unguard(__le64 word)
{
	return vd_addr_from(le64_to_cpu(word) & (BIT_ULL(VD_ADDR_BITS) - 1));
}

void vd_ptr_encode(const struct vd_format *format, const struct vd_ptr *ptr, struct vd_pos pos,
		   struct vd_disk_ptr *raw)
{
	vd_addr_t addr[2] = { ptr->addr[0], ptr->addr[1] };
	u64 birth = vd_gen_number(ptr->birth);

	if (ptr->type == VD_PTR_HOLE) {
		memset(raw, 0, VD_PTR_SIZE(format->crypto.check_size));
		return;
	}
	if (ptr->type != VD_PTR_BLOCK)
		addr[1] = vd_addr_from(ptr->type == VD_PTR_ZERO ? VD_MARK_ZERO : VD_MARK_LOST);

	for (unsigned int copy = 0; copy < 2; copy++) {
		raw->copy[copy] = vd_ptr_guard(ptr, pos, copy, addr[copy]);
		/* Being written again must not make a suspect address trusted. */
		if (ptr->suspect & BIT(copy))
			raw->copy[copy] ^= cpu_to_le64(BIT_ULL(VD_ADDR_BITS));
	}
	raw->birth_low = cpu_to_le32(lower_32_bits(birth));
	raw->birth_high = cpu_to_le16(upper_32_bits(birth));
	memcpy(raw->check, ptr->check, format->crypto.check_size);
}

static void decode_addresses(const struct vd_format *format, struct vd_ptr *ptr)
{
	ptr->type = VD_PTR_BLOCK;
	for (unsigned int copy = 0; copy < 2; copy++) {
		if (ptr->addr[copy] && !vd_addr_usable(format, ptr->addr[copy], 1)) {
			ptr->addr[copy] = vd_addr_from(0);
			ptr->suspect |= BIT(copy);
		}
	}
	if (ptr->addr[0] && ptr->addr[0] == ptr->addr[1] && !ptr->suspect)
		ptr->suspect = BIT(1);
}

void vd_ptr_decode(const struct vd_format *format, const struct vd_disk_ptr *raw, struct vd_pos pos,
		   vd_gen_t parent, struct vd_ptr *ptr)
{
	u64 birth = (u64)le16_to_cpu(raw->birth_high) << 32 | le32_to_cpu(raw->birth_low);
	bool sane, mark;

	*ptr = (struct vd_ptr){ .birth = vd_gen(birth) };
	memcpy(ptr->check, raw->check, format->crypto.check_size);
	if (!raw->copy[0] && !raw->copy[1] && !birth)
		return;

	for (unsigned int copy = 0; copy < 2; copy++) {
		ptr->addr[copy] = vd_addr_unguard(raw->copy[copy]);
		if (raw->copy[copy] != vd_ptr_guard(ptr, pos, copy, ptr->addr[copy]))
			ptr->suspect |= BIT(copy);
	}

	/* One good guard vouches for the check. With none, it may be another block's. */
	sane = birth && !vd_gen_after(ptr->birth, parent) && ptr->suspect != (BIT(0) | BIT(1));
	mark = !ptr->addr[0] && vd_addr_number(ptr->addr[1]) <= VD_MARK_LOST;
	if (sane && !mark)
		decode_addresses(format, ptr);
	else if (sane && !ptr->suspect && !ptr->addr[1])
		*ptr = (struct vd_ptr){ .type = VD_PTR_ZERO, .birth = ptr->birth };
	else
		*ptr = (struct vd_ptr){ .type = VD_PTR_LOST, .birth = sane ? ptr->birth : parent };
}

void vd_tree_encode(const struct vd_format *format, const struct vd_tree *tree,
		    struct vd_disk_tree *raw)
{
	vd_ptr_encode(format, &tree->root, vd_map_pos(tree->height, 0), &raw->root);
	raw->height = tree->height;
	raw->backed = tree->backed;
}

void vd_tree_decode(const struct vd_format *format, const struct vd_disk_tree *raw, vd_gen_t parent,
		    struct vd_tree *tree)
{
	/* The root's guard covers the height, so a wrong one reads as a lost root. */
	tree->height = clamp_t(unsigned int, raw->height, 1, VD_MAX_HEIGHT);
	tree->backed = raw->backed;
	vd_ptr_decode(format, &raw->root, vd_map_pos(tree->height, 0), parent, &tree->root);
	if (tree->root.type == VD_PTR_LOST)
		tree->height = VD_MAX_HEIGHT;
}

bool vd_ptr_same(const struct vd_ptr *a, const struct vd_ptr *b)
{
	if (a->type != VD_PTR_BLOCK || b->type != VD_PTR_BLOCK)
		return a->type == b->type;
	return a->addr[0] == b->addr[0] && a->addr[1] == b->addr[1] && a->birth == b->birth &&
	       !memcmp(a->check, b->check, sizeof(a->check));
}

void vd_page_describe(struct vd_format *format, void *page, struct vd_pos pos, vd_gen_t birth)
{
	struct vd_disk_header *header = page;

	*header = (struct vd_disk_header){
		.magic = cpu_to_le64(VD_PAGE_MAGIC),
		.first = cpu_to_le64(pos.first),
		.generation = cpu_to_le64(vd_gen_number(birth)),
		.type = pos.type,
		.level = pos.level,
	};
	memcpy(header->uuid, format->uuid, VD_UUID_SIZE);
}

bool vd_page_belongs(struct vd_format *format, const void *page, struct vd_pos pos, vd_gen_t birth)
{
	struct vd_disk_header expected;

	vd_page_describe(format, &expected, pos, birth);
	return !memcmp(page, &expected, offsetof(struct vd_disk_header, padding));
}

int vd_page_seal(struct vd_format *format, void *page, struct vd_pos pos, struct vd_ptr *ptr)
{
	ptr->type = VD_PTR_BLOCK;
	ptr->suspect = 0;
	vd_page_describe(format, page, pos, ptr->birth);
	return vd_crypto_digest(&format->crypto, page, VD_BLOCK_SIZE, ptr->check);
}
