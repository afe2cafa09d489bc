/* SPDX-License-Identifier: GPL-2.0 */
/* Finding and reading a source's files by their paths. */
#ifndef VDISKCTL_UNION_FILES_H
#define VDISKCTL_UNION_FILES_H

#include "source.h"

/* Where a path leads. The directory may exist without the file. */
struct place {
	ext2_ino_t directory;	/* 0 if there is none */
	const char *name;	/* the end of the path */
	ext2_ino_t ino;		/* 0 if there is none */
	u16 mode;
	bool through_link;	/* one of its directories is a symbolic link */
};

/* Follows symbolic links inside the source, except at the end of the absolute @path. */
struct place file_find(const struct source *source, const char *path);
/* Also follows those at the end. Returns 0 if there is no such file. */
ext2_ino_t file_follow(const struct source *source, const char *path);
/* The content of a regular file, which must be text of a bounded size. @path is for messages. */
char *file_text(struct source *source, ext2_ino_t ino, const char *path);
/* The names in a directory, without "." and "..". */
struct words file_names(const struct source *source, ext2_ino_t directory);

#endif
