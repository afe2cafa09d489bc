// SPDX-License-Identifier: GPL-2.0
/* vdiskctl probe: tells udev what blkid cannot. */
#include "commands.h"

static int run_probe(const struct args *args)
{
	struct file_device *device = file_device_open(args->operands[0], ACCESS_PEEK);
	struct vd_error err = {};
	struct vd_identity id;
	int r = vd_probe(&device->vd, &id, &err);
	bool serves_backing = r && loop_is_marked(device->fd);

	file_device_close(device);
	if (serves_backing) {
		printf("VDISK_BACKING=1\n");
		return EXIT_SUCCESS;
	}
	/* A store of a newer format must not look blank, though its UUID cannot be read. */
	if (r && r != -EPROTONOSUPPORT)
		return EXIT_FAILURE;

	printf("ID_FS_TYPE=vdisk_member\nID_FS_USAGE=raid\n");
	if (!r)
		printf("ID_FS_UUID=%s\nID_FS_UUID_ENC=%s\n", uuid_text(id.uuid).s,
		       uuid_text(id.uuid).s);
	return EXIT_SUCCESS;
}

const struct command probe_command = {
	.name = "probe",
	.operands = "DEVICE",
	.summary = "Print a device's udev properties, or fail if it is not part of a store",
	.example = "vdiskctl probe /dev/sdb",
	.run = run_probe,
};
