// SPDX-License-Identifier: GPL-2.0
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/uio.h>

#include <linux/fs.h>

#include "host.h"

/* How long a probe by udev, or a loop device that is going away, may be in the way. */
#define BUSY_WAIT_MS	500

#define WRITE_BEHIND_BYTES	(16U << 20)

static int transfer(const struct file_device *file, enum vd_op op, struct iovec *iov,
		    unsigned int count, u64 offset)
{
	while (count) {
		ssize_t done;

		if (op == VD_READ && offset >= file->vd.size) {
			memset(iov->iov_base, 0, iov->iov_len);
			return 0;
		}
		done = op == VD_READ ? preadv(file->fd, iov, count, offset) :
				       pwritev(file->fd, iov, count, offset);
		if (done < 0 && errno == EINTR)
			continue;
		if (done <= 0)
			return done ? -errno : -EIO;
		offset += done;
		for (; count && (size_t)done >= iov->iov_len; count--)
			done -= iov++->iov_len;
		if (count) {
			iov->iov_base += done;
			iov->iov_len -= done;
		}
	}
	return 0;
}

static int read_or_write(const struct file_device *file, const struct vd_io *io)
{
	struct iovec iov[VD_MAX_IO_BLOCKS];
	u64 blocks = DIV_ROUND_UP(file->vd.size, VD_BLOCK_SIZE);
	bool aligned = true;
	char *bounce = NULL;
	int error;

	if (io->count > VD_MAX_IO_BLOCKS || io->block > blocks || io->count > blocks - io->block)
		return -EIO;
	for (unsigned int i = 0; i < io->count; i++)
		aligned &= (uintptr_t)io->buffers[i] % VD_BLOCK_SIZE == 0;
	if (!aligned && S_ISBLK(file->stat.st_mode))
		bounce = xalloc_blocks(io->count);
	for (size_t i = 0; i < io->count; i++) {
		iov[i].iov_base = bounce ? bounce + i * VD_BLOCK_SIZE : io->buffers[i];
		iov[i].iov_len = VD_BLOCK_SIZE;
		if (bounce && io->op == VD_WRITE)
			memcpy(iov[i].iov_base, io->buffers[i], VD_BLOCK_SIZE);
	}
	error = transfer(file, io->op, iov, io->count, io->block * VD_BLOCK_SIZE);
	for (size_t i = 0; bounce && io->op == VD_READ && i < io->count; i++)
		memcpy(io->buffers[i], bounce + i * VD_BLOCK_SIZE, VD_BLOCK_SIZE);
	free(bounce);
	return error;
}

/* Only a hint: where it is not supported, the space stays taken. */
static void discard(struct file_device *file, const struct vd_io *io)
{
	u64 range[2] = { io->block * VD_BLOCK_SIZE, (u64)io->count * VD_BLOCK_SIZE };
	int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

	if (S_ISBLK(file->stat.st_mode) ? ioctl(file->fd, BLKDISCARD, range) :
					  fallocate(file->fd, mode, range[0], range[1]))
		file->vd.can_discard = false;
}

/* Keeps the disk busy during a long run of writes, instead of leaving it all to the flush. */
static void write_behind(struct file_device *file, const struct vd_io *io)
{
	file->unstarted += (u64)io->count * VD_BLOCK_SIZE;
	if (file->unstarted < WRITE_BEHIND_BYTES)
		return;
	file->unstarted = 0;
	sync_file_range(file->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
}

char *lack_of_room(const char *path, int error)
{
	char *mount_point, *text;

	if (block_number(path))
		return xstrdup("the storage beneath this device is full; make room there");
	mount_point = mount_point_of(path);
	text = xasprintf(error == EDQUOT ? "the quota on the file system %s is full; raise it" :
					   "the file system %s is full; make room on it",
			 mount_point);
	free(mount_point);
	return text;
}

/* The store would call it a failed device, or a full store, and could go on with one copy. */
static void report_full(struct file_device *file, int error)
{
	char *text = lack_of_room(file->vd.name, error);

	if (file->needs_room)
		die("%s: %s", file->vd.name, text);
	warning("%s: %s", file->vd.name, text);
	file->found_full = true;
	free(text);
}

static void submit(struct vd_io *io)
{
	struct file_device *file = container_of(io->device, struct file_device, vd);

	io->error = 0;
	if (io->op == VD_DISCARD)
		discard(file, io);
	else if (io->op != VD_FLUSH)
		io->error = read_or_write(file, io);
	if (io->op == VD_WRITE && S_ISREG(file->stat.st_mode))
		write_behind(file, io);
	if (!io->error && (io->op == VD_FLUSH || io->fua) && fdatasync(file->fd))
		io->error = -errno;
	if ((io->error == -ENOSPC || io->error == -EDQUOT) && !file->found_full)
		report_full(file, -io->error);
	io->done(io);
}

static bool writes(enum device_access access)
{
	return access == ACCESS_WRITE || access == ACCESS_UPDATE;
}

/* The block device that is @file, or that keeps it from this kind of access. Or 0. */
static dev_t block_device_of(const struct file_device *file, enum device_access access)
{
	if (S_ISBLK(file->stat.st_mode))
		return file->stat.st_rdev;
	return loop_find(&file->stat, access == ACCESS_BACKING);
}

static int open_and_lock(struct file_device *file, enum device_access access)
{
	bool alone = access == ACCESS_READ || access == ACCESS_WRITE;
	int flags = O_CLOEXEC | (writes(access) ? O_RDWR : O_RDONLY);

	if (S_ISBLK(file->stat.st_mode))
		flags |= O_DIRECT | (alone ? O_EXCL : 0);
	file->fd = open(file->vd.name, flags);
	if (file->fd < 0)
		return -errno;
	if (S_ISBLK(file->stat.st_mode) || (!alone && access != ACCESS_BACKING))
		return 0;
	/* A file system without locks is no reason to refuse. */
	if ((flock(file->fd, LOCK_NB | (writes(access) ? LOCK_EX : LOCK_SH)) &&
	     errno == EWOULDBLOCK) || block_device_of(file, access)) {
		close(file->fd);
		file->fd = -1;
		return -EBUSY;
	}
	return 0;
}

static int open_when_free(struct file_device *file, enum device_access access, struct vd_error *err)
{
	const char *path = file->vd.name;
	dev_t number, holder;
	char *user;

	for (unsigned int waited = 0;; waited += 50) {
		int error = open_and_lock(file, access);

		if (error == -EACCES)
			return set_error(err, error, "%s: permission denied; run as root", path);
		if (error != -EBUSY)
			return error ? set_error(err, error, "%s: %s", path, strerror(-error)) : 0;
		number = block_device_of(file, access);
		holder = number ? block_holder(number) : 0;
		if (holder || waited >= BUSY_WAIT_MS)
			break;
		sleep_ms(50);
	}
	if (!holder && (!number || S_ISBLK(file->stat.st_mode)))
		return set_error(err, -EBUSY, "%s: is in use; unmount it, or end what uses it",
				 path);
	user = block_path(holder ?: number);
	set_error(err, 0, holder ? "%s: is in use, open as %s; close that first" :
				   "%s: is in use, attached to %s; name that, or detach it",
		  path, user);
	free(user);
	return -EBUSY;
}

static int measure(struct file_device *file, enum device_access access, struct vd_error *err)
{
	const char *path = file->vd.name;
	int sector_size = 512, read_only = 0;

	file->vd.size = file->stat.st_size;
	if (S_ISBLK(file->stat.st_mode) &&
	    (ioctl(file->fd, BLKGETSIZE64, &file->vd.size) ||
	     ioctl(file->fd, BLKSSZGET, &sector_size) || ioctl(file->fd, BLKROGET, &read_only)))
		return set_error(err, -EIO, "%s: cannot get its size: %m", path);
	if (sector_size > (int)VD_BLOCK_SIZE)
		return set_error(err, -EINVAL, "%s: its sectors have %d bytes; the limit is %u",
				 path, sector_size, VD_BLOCK_SIZE);
	if (read_only && writes(access))
		return set_error(err, -EROFS, "%s: is read-only; see 'blockdev --setrw'", path);
	return 0;
}

int file_device_try_open(const char *path, enum device_access access, struct file_device **device,
			 struct vd_error *err)
{
	struct file_device *file;
	struct stat status;
	int error;

	if (stat(path, &status))
		return set_error(err, -errno, "%s: %m; check the path", path);
	if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
		return set_error(err, -ENOTBLK, "%s: is neither a file nor a block device", path);
	file = xzalloc(sizeof(*file));
	file->stat = status;
	file->vd.name = xstrdup(path);
	file->vd.can_discard = access == ACCESS_WRITE;
	file->vd.submit = submit;
	error = open_when_free(file, access, err) ?: measure(file, access, err);
	if (error)
		file_device_close(file);
	else
		*device = file;
	return error;
}

struct file_device *file_device_open(const char *path, enum device_access access)
{
	struct file_device *file;
	struct vd_error err;

	if (file_device_try_open(path, access, &file, &err))
		die("%s", err.text);
	return file;
}

/* Gives up the claim that O_EXCL has made. */
static void reopen_shared(struct file_device *file)
{
	int mode = fcntl(file->fd, F_GETFL) & O_ACCMODE;
	int fd = open(file->vd.name, mode | O_DIRECT | O_CLOEXEC);

	if (fd < 0)
		die("%s: %m; check the device", file->vd.name);
	close(file->fd);
	file->fd = fd;
}

dev_t file_device_share(struct file_device *file)
{
	if (!S_ISBLK(file->stat.st_mode))
		return loop_attach(file->fd, file->vd.name);
	reopen_shared(file);
	return file->stat.st_rdev;
}

void file_device_close(struct file_device *device)
{
	if (device->fd >= 0)
		close(device->fd);
	free((char *)device->vd.name);
	free(device);
}
