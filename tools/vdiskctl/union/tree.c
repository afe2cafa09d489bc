// SPDX-License-Identifier: GPL-2.0
/*
 * Merging the sources' directories as overlayfs does. The list of nodes is also
 * the queue of directories to merge, so depth costs no stack.
 */
#include "edits.h"
#include "tree.h"

#define LOST_AND_FOUND	"lost+found"

/* A name in one of the directories that are being merged. */
struct candidate {
	char *name;
	struct origin origin;
	u32 rank;		/* of its directory; the lowest wins */
	u16 mode;
};

struct merge {
	struct tree *tree;
	const struct source *sources;
	u32 **nodes_by_inode;	/* for each source; 0 until an inode has been met */
	struct candidate *candidates;
	size_t nr_candidates;
	struct origin directory;	/* the one that is being listed, */
	u32 rank;			/* and its rank */
};

char *tree_path(const struct tree *tree, u32 node, const char *name)
{
	char *path = name ? xasprintf("/%s", name) : xstrdup(node ? "" : "/");

	for (; node; node = tree->nodes[node].parent) {
		char *longer = xasprintf("/%s%s", tree->nodes[node].name, path);

		free(path);
		path = longer;
	}
	return path;
}

static void add_candidate(struct merge *merge, struct candidate candidate)
{
	merge->candidates = xgrowarray(merge->candidates, merge->nr_candidates, sizeof(candidate));
	merge->candidates[merge->nr_candidates++] = candidate;
}

static int add_entry(ext2_ino_t directory, int kind, struct ext2_dir_entry *entry, int offset,
		      int size, char *block, void *context)
{
	int length = ext2fs_dirent_name_len(entry);
	struct merge *merge = context;
	const struct source *source = merge->directory.source;
	union any_inode inode;
	struct name_edit edit;
	char *name;

	/* By name: in an inline directory, @kind does not tell. */
	if ((length == 1 || length == 2) && !memcmp(entry->name, "..", length))
		return 0;
	if (!length || memchr(entry->name, '/', length) || memchr(entry->name, '\0', length) ||
	    entry->inode < EXT2_FIRST_INO(source->fs->super))
		source_check(source, directory, EXT2_ET_DIR_CORRUPTED);
	source_read_inode(source, entry->inode, &inode);
	name = xasprintf("%.*s", length, entry->name);
	edit = edit_of(source, directory, name);
	if (edit.omit || edit.name)
		free(name);
	if (edit.omit)
		return 0;
	add_candidate(merge, (struct candidate) {
		.name = edit.name ? xstrdup(edit.name) : name,
		.origin = { source, entry->inode, edit.text },
		.rank = merge->rank,
		.mode = inode.small.i_mode,
	});
	return 0;
}

static int compare_candidates(const void *left, const void *right)
{
	const struct candidate *a = left, *b = right;

	return strcmp(a->name, b->name) ?: (a->rank > b->rank) - (a->rank < b->rank);
}

static u32 *node_of(const struct merge *merge, struct origin origin)
{
	return &merge->nodes_by_inode[origin.source - merge->sources][origin.ino - 1];
}

static u32 add_node(struct tree *tree, struct tree_node node)
{
	if (tree->count == INT_MAX)
		die("the sources hold more than %d files; leave some out", INT_MAX);
	tree->nodes = xgrowarray(tree->nodes, tree->count, sizeof(node));
	tree->nodes[tree->count] = node;
	if (LINUX_S_ISDIR(node.mode))
		tree->nr_directories++;
	return tree->count++;
}

/*
 * Returns the node for the winner @first. A file that has one already gains a link,
 * but new content is for one name alone.
 */
static u32 link_node(struct merge *merge, u32 parent, const struct candidate *first)
{
	bool directory = LINUX_S_ISDIR(first->mode);
	struct tree *tree = merge->tree;
	bool shared = !directory && !first->origin.text;
	u32 node = shared ? *node_of(merge, first->origin) : 0;

	if (!node)
		node = add_node(tree, (struct tree_node) {
			.origin = first->origin,
			.mode = first->mode,
			.links = directory,
			.parent = parent,
			.name = first->name,
		});
	tree->nodes[node].links++;
	if (directory)
		tree->nodes[parent].links++;
	if (shared)
		*node_of(merge, first->origin) = node;
	return node;
}

static void add_merged(struct merge *merge, u32 index, struct origin origin)
{
	struct tree_node *node = &merge->tree->nodes[index];

	/* A directory with two names could hold itself. */
	if (*node_of(merge, origin))
		source_check(origin.source, origin.ino, EXT2_ET_DIR_CORRUPTED);
	*node_of(merge, origin) = index;
	node->merged = xgrowarray(node->merged, node->nr_merged, sizeof(origin));
	node->merged[node->nr_merged++] = origin;
}

static void report_clash(struct tree *tree, u32 parent, const struct candidate *winner,
			 const struct candidate *hidden)
{
	char *path;

	tree->nr_clashes++;
	if (!tree->clash)
		return;
	path = tree_path(tree, parent, winner->name);
	tree->clash(tree->context, path, winner->origin.source, hidden->origin.source);
	free(path);
}

/*
 * Settles one name, and returns the candidate after the last that has it.
 * Directories merge down to the first that is none, which hides the rest.
 */
static struct candidate *settle(struct merge *merge, u32 parent, struct candidate *first)
{
	struct candidate *other, *end = merge->candidates + merge->nr_candidates;
	u32 node = link_node(merge, parent, first);
	struct tree_node *directory = &merge->tree->nodes[parent];
	bool merging = true;

	directory->entries[directory->nr_entries++] = (struct tree_entry) { first->name, node };
	for (other = first; other < end && streq(other->name, first->name); other++) {
		if (!other->origin.source)
			continue;
		if (other > first && other->rank == other[-1].rank)
			source_check(other->origin.source, other->origin.ino,
				     EXT2_ET_DIR_CORRUPTED);
		merging = merging && LINUX_S_ISDIR(other->mode);
		if (merging)
			add_merged(merge, node, other->origin);
		else if (other > first)
			report_clash(merge->tree, parent, first, other);
	}
	return other;
}

static void merge_directory(struct merge *merge, u32 index)
{
	struct tree_node *node = &merge->tree->nodes[index];
	struct candidate *first, *next;

	merge->nr_candidates = 0;
	for (merge->rank = 0; merge->rank < node->nr_merged; merge->rank++) {
		struct origin origin = node->merged[merge->rank];

		merge->directory = origin;
		source_check(origin.source, origin.ino,
			     ext2fs_dir_iterate2(origin.source->fs, origin.ino, 0, NULL, add_entry,
						 merge));
	}
	if (!index)
		add_candidate(merge, (struct candidate) {
			.name = xstrdup(LOST_AND_FOUND),
			.rank = U32_MAX,
			.mode = LINUX_S_IFDIR | 0700,
		});
	if (!merge->nr_candidates)
		return;

	qsort(merge->candidates, merge->nr_candidates, sizeof(*first), compare_candidates);
	node->entries = xreallocarray(NULL, merge->nr_candidates, sizeof(*node->entries));
	for (first = merge->candidates; first < merge->candidates + merge->nr_candidates;) {
		next = settle(merge, index, first);
		while (++first < next)
			free(first->name);
	}
}

void tree_merge(struct tree *tree, const struct source *sources, unsigned int count, bool later)
{
	struct merge merge = { .tree = tree, .sources = sources };

	merge.nodes_by_inode = xreallocarray(NULL, count, sizeof(u32 *));
	for (u32 i = 0; i < count; i++)
		merge.nodes_by_inode[i] = xzalloc(sizeof(u32) *
						  sources[i].fs->super->s_inodes_count);
	add_node(tree, (struct tree_node) { .mode = LINUX_S_IFDIR, .links = 2 });
	for (u32 i = 0; i < count; i++)
		add_merged(&merge, 0,
			   (struct origin) { &sources[later ? count - 1 - i : i], EXT2_ROOT_INO });
	tree->nodes[0].origin = tree->nodes[0].merged[0];

	for (u32 i = 0; i < tree->count; i++)
		if (LINUX_S_ISDIR(tree->nodes[i].mode))
			merge_directory(&merge, i);

	for (u32 i = 0; i < count; i++)
		free(merge.nodes_by_inode[i]);
	free(merge.nodes_by_inode);
	free(merge.candidates);
}

void tree_free(struct tree *tree)
{
	struct tree_node *node;

	for (node = tree->nodes; node < tree->nodes + tree->count; node++) {
		for (u32 i = 0; i < node->nr_entries; i++)
			free(node->entries[i].name);
		free(node->entries);
		free(node->merged);
	}
	free(tree->nodes);
}
