// SPDX-License-Identifier: GPL-2.0
/* Paths are resolved here, because ext2fs_namei() trusts the length of a symbolic link. */
#include "files.h"

#define MAX_LINKS	16
#define MAX_TEXT	(32U << 20)
#define MAX_ALL_TEXT	(128U << 20)

struct walk {
	const struct source *source;
	unsigned int links;	/* followed so far */
};

/* The caller has bounded the size. */
static char *read_content(const struct source *source, ext2_ino_t ino, union any_inode *inode)
{
	size_t size = EXT2_I_SIZE(&inode->small), inline_size = 0;
	char *content = xzalloc(size + 1);
	ext2_file_t handle;

	if (LINUX_S_ISLNK(inode->small.i_mode) && size < sizeof(inode->small.i_block))
		return memcpy(content, inode->small.i_block, size);
	if (inode->small.i_flags & EXT4_INLINE_DATA_FL)
		source_check(source, ino, ext2fs_inline_data_size(source->fs, ino, &inline_size));
	if (inline_size > source->fs->blocksize)
		source_check(source, ino, EXT2_ET_INODE_CORRUPTED);
	source_check(source, ino, ext2fs_file_open(source->fs, ino, 0, &handle));
	source_check(source, ino, ext2fs_file_read(handle, content, size, NULL));
	ext2fs_file_close(handle);
	return content;
}

static ext2_ino_t look_up(const struct source *source, ext2_ino_t directory, const char *name,
			  size_t length)
{
	errcode_t error;
	ext2_ino_t ino;

	if (!directory || length > EXT2_NAME_LEN)
		return 0;
	error = ext2fs_lookup(source->fs, directory, name, length, NULL, &ino);
	if (error == EXT2_ET_FILE_NOT_FOUND || error == EXT2_ET_NO_DIRECTORY)
		return 0;
	source_check(source, directory, error);
	return ino;
}

/* Follows the first @length bytes of @path from the directory @at. */
static ext2_ino_t follow(struct walk *walk, ext2_ino_t at, const char *path, size_t length)
{
	const char *end = path + length;
	union any_inode inode;
	ext2_ino_t ino;
	char *target;

	if (*path == '/')
		at = EXT2_ROOT_INO;
	for (path += strspn(path, "/"); at && path < end; path += strspn(path, "/")) {
		size_t step = strcspn(path, "/");

		ino = look_up(walk->source, at, path, step);
		path += step;
		if (!ino)
			return 0;
		source_read_inode(walk->source, ino, &inode);
		if (LINUX_S_ISLNK(inode.small.i_mode)) {
			if (EXT2_I_SIZE(&inode.small) >= VD_BLOCK_SIZE)
				source_check(walk->source, ino, EXT2_ET_INODE_CORRUPTED);
			if (++walk->links > MAX_LINKS)
				return 0;
			target = read_content(walk->source, ino, &inode);
			ino = follow(walk, at, target, strlen(target));
			free(target);
		}
		at = ino;
	}
	return at;
}

ext2_ino_t file_follow(const struct source *source, const char *path)
{
	struct walk walk = { .source = source };

	return follow(&walk, EXT2_ROOT_INO, path, strlen(path));
}

struct place file_find(const struct source *source, const char *path)
{
	struct place place = { .name = strrchr(path, '/') + 1 };
	struct walk walk = { .source = source };
	union any_inode inode;

	place.directory = follow(&walk, EXT2_ROOT_INO, path, place.name - path);
	place.through_link = walk.links;
	place.ino = look_up(source, place.directory, place.name, strlen(place.name));
	if (place.ino) {
		source_read_inode(source, place.ino, &inode);
		place.mode = inode.small.i_mode;
	}
	return place;
}

char *file_text(struct source *source, ext2_ino_t ino, const char *path)
{
	union any_inode inode;
	char *text;
	u64 size;

	source_read_inode(source, ino, &inode);
	size = EXT2_I_SIZE(&inode.small);
	if (!LINUX_S_ISREG(inode.small.i_mode))
		die("%s: %s is not a regular file, so it cannot be merged; make it one",
		    source->name, path);
	if (size > MAX_TEXT)
		die("%s: %s is larger than %s, which is too large to merge; repair it first",
		    source->name, path, size_text(MAX_TEXT).s);
	source->text_bytes += size;
	if (source->text_bytes > MAX_ALL_TEXT)
		die("%s: its lists of accounts and packages exceed %s; repair them first",
		    source->name, size_text(MAX_ALL_TEXT).s);
	text = read_content(source, ino, &inode);
	if (strlen(text) != size)
		die("%s: %s is not a text file; repair it first", source->name, path);
	return text;
}

static int add_name(ext2_ino_t directory, int kind, struct ext2_dir_entry *entry, int offset,
		    int size, char *block, void *names)
{
	int length = ext2fs_dirent_name_len(entry);

	if (length > 2 || memcmp(entry->name, "..", length))
		words_add(names, xasprintf("%.*s", length, entry->name));
	return 0;
}

struct words file_names(const struct source *source, ext2_ino_t directory)
{
	struct words names = {};

	if (directory)
		source_check(source, directory,
			     ext2fs_dir_iterate2(source->fs, directory, 0, NULL, add_name, &names));
	return names;
}
