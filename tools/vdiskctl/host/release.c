// SPDX-License-Identifier: GPL-2.0
#include "host.h"

#define WAIT_SECONDS	10

struct lower_device {
	struct lower_device *next;
	dev_t number;
	char *mapped_name;	/* or NULL */
	char *serial;		/* its number may be reused; this is not. Or NULL */
	bool stays;
};

/* Puts each device before those beneath it, which is the order in which they go. */
static struct lower_device *prepend(dev_t number, struct lower_device *rest)
{
	struct lower_device *device = xzalloc(sizeof(*device));
	dev_t *slaves = block_slaves(number);

	for (dev_t *slave = slaves; *slave; slave++)
		rest = prepend(*slave, rest);
	free(slaves);
	*device = (struct lower_device){
		.next = rest,
		.number = number,
		.mapped_name = block_attribute(number, "dm/name"),
		.serial = block_attribute(number, "diskseq"),
	};
	return device;
}

struct lower_device *release_prepare(const char *name)
{
	struct mapper_info info;

	return mapper_exists(name, &info) ? prepend(info.number, NULL) : NULL;
}

void release_spare(struct lower_device *list, dev_t number)
{
	for (; list; list = list->next)
		list->stays |= list->number == number;
}

static bool is_registered(const struct lower_device *device)
{
	char *serial = block_attribute(device->number, "diskseq");
	bool same = serial && streq(serial, device->serial ?: "");

	free(serial);
	return same;
}

static bool is_leaving(const struct lower_device *device)
{
	struct mapper_info info;

	if (device->stays || block_holder(device->number))
		return false;
	if (!device->mapped_name)
		return block_flag(device->number, "loop/autoclear");
	if (mapper_exists(device->mapped_name, &info))
		return info.deferred;
	/* The name and the size go before the table, which holds a disk and the devices beneath. */
	return is_registered(device);
}

void release_wait(struct lower_device *list)
{
	double deadline = clock_seconds() + WAIT_SECONDS;

	while (list) {
		struct lower_device *device = list;

		while (is_leaving(device) && clock_seconds() < deadline)
			sleep_ms(10);
		if (device->mapped_name)
			mapper_tidy(device->mapped_name);
		list = device->next;
		free(device->mapped_name);
		free(device->serial);
		free(device);
	}
}
