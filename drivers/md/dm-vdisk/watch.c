// SPDX-License-Identifier: GPL-2.0
#include <linux/fcntl.h>
#include <linux/fs.h>
#include <linux/namei.h>
#include <linux/slab.h>

#include "message.h"
#include "watch.h"

struct watched_file {
	struct vd_backing_watch watch;
	struct path path;
	struct timespec64 modified;
	loff_t size;
};

static int look_at(const struct path *path, struct kstat *stat)
{
	return vfs_getattr(path, stat, STATX_TYPE | STATX_MTIME | STATX_SIZE,
			   AT_STATX_SYNC_AS_STAT);
}

/* A write sets the time before it changes the data, so asking after a read is enough. */
static bool file_changed(struct vd_backing_watch *watch)
{
	struct watched_file *file = container_of(watch, struct watched_file, watch);
	struct kstat stat;

	return look_at(&file->path, &stat) || stat.size != file->size ||
	       !timespec64_equal(&stat.mtime, &file->modified);
}

static void file_release(struct vd_backing_watch *watch)
{
	struct watched_file *file = container_of(watch, struct watched_file, watch);

	path_put(&file->path);
	kfree(file);
}

int vd_watch_file(struct vd_store *store, vd_map_t disk, const char *name, struct vd_error *err)
{
	struct watched_file *file = kzalloc(sizeof(*file), GFP_KERNEL);
	struct kstat stat;
	int r;

	if (!file)
		return vd_explain_no_memory(err);
	r = kern_path(name, LOOKUP_FOLLOW, &file->path);
	if (r) {
		kfree(file);
		return vd_refuse(err, r, "cannot find %.200s (error %d); check the path", name, r);
	}
	if (look_at(&file->path, &stat) || !S_ISREG(stat.mode)) {
		file_release(&file->watch);
		return vd_refuse(err, -EINVAL, "%.200s is not a regular file, and cannot be watched",
				 name);
	}
	file->modified = stat.mtime;
	file->size = stat.size;
	file->watch.changed = file_changed;
	file->watch.release = file_release;
	return vd_store_watch_backing(store, disk, &file->watch, err);
}
