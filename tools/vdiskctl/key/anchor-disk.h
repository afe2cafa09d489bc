/* SPDX-License-Identifier: GPL-2.0 */
/* Moving the anchor of an open store, through any of its mapped devices. */
#ifndef VDISKCTL_KEY_ANCHOR_DISK_H
#define VDISKCTL_KEY_ANCHOR_DISK_H

#include "anchor.h"

/*
 * Anchors the store at @place, and remembers the place until the store is closed.
 * Returns NULL, or the cause of its failure for the caller to free.
 */
char *anchoring_start(const char *name, const struct anchor_place *place);
/* Moves the anchor that it has, or starts one at @place. Only @replace overwrites another. */
void anchoring_move(const char *name, const struct anchor_place *place, bool replace);

/* Whether the store was opened although it failed its anchor. */
bool store_rolled_back(const char *name);

#endif
