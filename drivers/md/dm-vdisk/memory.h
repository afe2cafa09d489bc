/* SPDX-License-Identifier: GPL-2.0 */
#ifndef DM_VDISK_MEMORY_H
#define DM_VDISK_MEMORY_H

int vd_memory_init(void);
void vd_memory_exit(void);

#endif
