/* SPDX-License-Identifier: GPL-2.0 */
/* Where the data of an image lies. */
#ifndef VDISKCTL_IMAGE_MAP_H
#define VDISKCTL_IMAGE_MAP_H

#include "chain.h"

/* Sets layer->map. Dies if the layer is truncated or inconsistent. */
void layer_map(struct layer *layer);
/* The first @size bytes that @server exports, as zeros and coded data. */
struct extent_list server_map(struct server *server, u64 size);

#endif
