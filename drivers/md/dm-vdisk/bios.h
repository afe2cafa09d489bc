/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Guest bios become requests to the store.
 */
#ifndef DM_VDISK_BIOS_H
#define DM_VDISK_BIOS_H

#include <linux/device-mapper.h>

/* Tells device-mapper which bios vd_bio_map() takes, and what it needs for each. */
void vd_bio_configure(struct dm_target *ti);

int vd_bio_map(struct dm_target *ti, struct bio *bio);

/* Gives the store a bio that vd_bio_map() has accepted, now or again. */
void vd_bio_submit(struct bio *bio);

#endif
