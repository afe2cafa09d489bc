// SPDX-License-Identifier: GPL-2.0
/*
 * Sends a message to a mapped device with as little room for the reply as the ioctl allows.
 * Like libdevmapper, it sends it again with a larger buffer while the reply does not fit.
 * It prints "tries=N", and then the reply.
 *
 *   tight-message NAME MESSAGE
 */
#include <err.h>
#include <fcntl.h>
#include <linux/dm-ioctl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

static struct dm_ioctl *send(int control, const char *name, const char *text, size_t size)
{
	struct dm_ioctl *request = calloc(1, size);

	if (!request)
		err(1, "calloc");
	request->version[0] = DM_VERSION_MAJOR;
	request->data_size = size;
	request->data_start = sizeof(*request);
	snprintf(request->name, sizeof(request->name), "%s", name);
	memcpy((char *)(request + 1) + sizeof(struct dm_target_msg), text, strlen(text));
	if (ioctl(control, DM_TARGET_MSG, request))
		err(1, "%s", text);
	return request;
}

int main(int argc, char **argv)
{
	int control = open("/dev/mapper/control", O_RDWR), tries = 1;
	struct dm_ioctl *reply;
	size_t size;

	if (argc != 3)
		errx(2, "usage: tight-message NAME MESSAGE");
	if (control < 0)
		err(1, "/dev/mapper/control");
	size = sizeof(*reply) + sizeof(struct dm_target_msg) + strlen(argv[2]) + 1;
	while ((reply = send(control, argv[1], argv[2], size))->flags & DM_BUFFER_FULL_FLAG) {
		free(reply);
		size *= 2;
		tries++;
	}
	printf("tries=%d\n%s", tries,
	       reply->flags & DM_DATA_OUT_FLAG ? (char *)reply + reply->data_start : "");
	return 0;
}
