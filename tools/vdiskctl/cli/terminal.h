/* SPDX-License-Identifier: GPL-2.0 */
/* Text on its way to a terminal. Nothing here can fail, so die() may use it. */
#ifndef VDISKCTL_CLI_TERMINAL_H
#define VDISKCTL_CLI_TERMINAL_H

#include <stdio.h>

#include <linux/types.h>

/* The length of the UTF-8 character at @text, or 0 if there is none. */
unsigned int decode_utf8(const char *text, u32 *code);
/* Escapes control characters: names come from untrusted stores. */
void put_escaped(const char *text, FILE *stream);

/* A line on stderr that the next one replaces. Erase it before other output. */
void show_passing_line(const char *text);
void erase_passing_line(void);

#endif
