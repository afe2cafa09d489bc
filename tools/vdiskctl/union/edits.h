/* SPDX-License-Identifier: GPL-2.0 */
/*
 * How a source's files differ in the union from what the source holds. Edits are
 * recorded before the trees are merged, and the source itself is never written.
 */
#ifndef VDISKCTL_UNION_EDITS_H
#define VDISKCTL_UNION_EDITS_H

#include "source.h"

/* What becomes of a name in a directory. The strings last as long as the source. */
struct name_edit {
	bool omit;
	const char *name;	/* a new name, or NULL */
	const char *text;	/* new content for a regular file, or NULL */
};

enum id_kind {
	ID_USER,
	ID_GROUP,
};

void edit_name(struct source *source, ext2_ino_t directory, const char *name,
	       struct name_edit edit);
struct name_edit edit_of(const struct source *source, ext2_ino_t directory, const char *name);

/* Gives the user or group @from the number @to. Returns false if it has been given another. */
bool edit_id(struct source *source, enum id_kind kind, u32 from, u32 to);
bool id_is_settled(const struct source *source, enum id_kind kind, u32 id);
u32 id_in_union(const struct source *source, enum id_kind kind, u32 id);
/* These apply the source's new numbers. An ACL is in its on-disk form, and may be damaged. */
void renumber_inode(const struct source *source, struct ext2_inode_large *inode);
errcode_t renumber_acl(const struct source *source, u8 *acl, size_t length);

#endif
