// SPDX-License-Identifier: GPL-2.0
/* What all feeds share, and the feed of a file or a pipe. */
#include "feed.h"
#include "host/host.h"

struct file_feed {
	struct feed feed;
	int fd;
	u64 done;
	struct progress progress;
};

void feed_init(struct feed *feed, const struct feed_ops *ops, struct feed *below, char *name)
{
	*feed = (struct feed) {
		.ops = ops,
		.below = below,
		.name = name,
		.ahead = xzalloc(FEED_LOOKAHEAD),
	};
}

char *feed_inner_name(const struct feed *feed)
{
	const char *name = feed->name;

	if (!has_foreign_extension(name))
		return xstrdup(name);
	return xasprintf("%s: %.*s", name, (int)(strrchr(name, '.') - basename(name)),
			 basename(name));
}

void feed_damaged(const struct feed *feed, const char *cause)
{
	die("%s: cannot be unpacked: %s; get a whole copy, or unpack it with its own tool",
	    feed->name, cause);
}

size_t feed_peek(struct feed *feed, size_t least, const u8 **data)
{
	if (feed->end - feed->start < least) {
		memmove(feed->ahead, feed->ahead + feed->start, feed->end - feed->start);
		feed->end -= feed->start;
		feed->start = 0;
	}
	while (feed->end - feed->start < least && !feed->ended) {
		size_t got = feed->ops->produce(feed, feed->ahead + feed->end,
						FEED_LOOKAHEAD - feed->end);

		feed->end += got;
		feed->ended = !got;
		check_interrupt();
	}
	*data = feed->ahead + feed->start;
	return feed->end - feed->start;
}

void feed_skip(struct feed *feed, size_t size)
{
	feed->start += size;
}

size_t feed_read(struct feed *feed, u8 *buffer, size_t size)
{
	size_t done, step;
	const u8 *data;

	for (done = 0; done < size && (step = feed_peek(feed, 1, &data)); done += step) {
		step = min(step, size - done);
		memcpy(buffer + done, data, step);
		feed_skip(feed, step);
	}
	return done;
}

bool feed_drain(struct feed *feed)
{
	bool zeros = true;
	const u8 *data;
	size_t size;

	while ((size = feed_peek(feed, 1, &data))) {
		zeros = zeros && all_zero(data, size);
		feed_skip(feed, size);
	}
	return zeros;
}

void feed_close(struct feed *feed)
{
	while (feed) {
		struct feed *below = feed->below;

		free(feed->name);
		words_free(&feed->left_out);
		free(feed->ahead);
		feed->ops->release(feed);
		feed = below;
	}
}

static size_t produce_file(struct feed *feed, u8 *buffer, size_t size)
{
	struct file_feed *file = container_of(feed, struct file_feed, feed);
	ssize_t got;

	while ((got = read(file->fd, buffer, size)) < 0) {
		if (errno != EINTR)
			die("%s: cannot be read: %m; check it", feed->name);
		check_interrupt();
	}
	file->done += got;
	if (feed->size)
		progress_update(&file->progress, file->done);
	return got;
}

static void release_file(struct feed *feed)
{
	struct file_feed *file = container_of(feed, struct file_feed, feed);

	progress_end(&file->progress);
	close(file->fd);
	free(file);
}

struct feed *feed_file(const char *path, const char *label)
{
	static const struct feed_ops ops = { produce_file, release_file };
	struct file_feed *file = xzalloc(sizeof(*file));
	bool standard = streq(path, "-");
	struct stat status;

	feed_init(&file->feed, &ops, NULL, xstrdup(standard ? "standard input" : path));
	file->fd = standard ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
	if (file->fd < 0 || fstat(file->fd, &status))
		die("%s: %m; check the name", file->feed.name);
	if (isatty(file->fd))
		die("%s: is a terminal; pipe an image into it, or name a file", file->feed.name);
	protect_input(standard ? "/dev/stdin" : path);
	if (S_ISREG(status.st_mode))
		file->feed.size = status.st_size;
	progress_start(&file->progress, label, file->feed.size);
	return &file->feed;
}
