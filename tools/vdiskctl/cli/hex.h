/* SPDX-License-Identifier: GPL-2.0 */
/* Bytes as hexadecimal text, for anchors and tokens. */
#ifndef VDISKCTL_CLI_HEX_H
#define VDISKCTL_CLI_HEX_H

#include "output.h"

char *hex_encode(const void *data, size_t size);
/* The number of bytes, or 0 if @text is NULL, not hexadecimal or longer than @room. */
size_t hex_decode(const char *text, void *data, size_t room);
void json_set_hex(struct json_object *object, const char *key, const void *data, size_t size);

#endif
