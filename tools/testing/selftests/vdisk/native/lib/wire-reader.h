/* SPDX-License-Identifier: GPL-2.0 */
/* Reading a transfer from memory, and holding all that the parser returns against its promises. */
#ifndef NATIVE_WIRE_READER_H
#define NATIVE_WIRE_READER_H

#include "test.h"
#include "transfer/wire.h"

/* Returns the parser's verdict. *@digest covers all that it has returned. */
int wire_read_all(const void *bytes, size_t size, const u8 *secret, u64 *digest);
/* Makes the checks of a transfer that is not sealed good, as far as its frames can be followed. */
void wire_forge_checks(u8 *bytes, size_t size);

#endif
