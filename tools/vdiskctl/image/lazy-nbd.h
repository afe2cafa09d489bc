/* SPDX-License-Identifier: GPL-2.0 */
/*
 * libnbd, loaded when it is first called. Linking it would bring in twenty more
 * libraries, and double the time that every other command takes to start.
 */
#ifndef VDISKCTL_IMAGE_LAZY_NBD_H
#define VDISKCTL_IMAGE_LAZY_NBD_H

#include <libnbd.h>

#include "lazy.h"

#define LAZY_NBD(name)	((typeof(name) *)lazy_find("libnbd.so.0", "libnbd0", #name))

#define nbd_add_meta_context(...) LAZY_NBD(nbd_add_meta_context)(__VA_ARGS__)
#define nbd_aio_command_completed(...) LAZY_NBD(nbd_aio_command_completed)(__VA_ARGS__)
#define nbd_aio_get_fd(...) LAZY_NBD(nbd_aio_get_fd)(__VA_ARGS__)
#define nbd_aio_pread(...) LAZY_NBD(nbd_aio_pread)(__VA_ARGS__)
#define nbd_block_status(...) LAZY_NBD(nbd_block_status)(__VA_ARGS__)
#define nbd_close(...) LAZY_NBD(nbd_close)(__VA_ARGS__)
#define nbd_connect_socket(...) LAZY_NBD(nbd_connect_socket)(__VA_ARGS__)
#define nbd_create(...) LAZY_NBD(nbd_create)(__VA_ARGS__)
#define nbd_flush(...) LAZY_NBD(nbd_flush)(__VA_ARGS__)
#define nbd_get_errno(...) LAZY_NBD(nbd_get_errno)(__VA_ARGS__)
#define nbd_get_error(...) LAZY_NBD(nbd_get_error)(__VA_ARGS__)
#define nbd_get_size(...) LAZY_NBD(nbd_get_size)(__VA_ARGS__)
#define nbd_poll(...) LAZY_NBD(nbd_poll)(__VA_ARGS__)
#define nbd_pread(...) LAZY_NBD(nbd_pread)(__VA_ARGS__)
#define nbd_pwrite(...) LAZY_NBD(nbd_pwrite)(__VA_ARGS__)
#define nbd_set_request_structured_replies(...) \
	LAZY_NBD(nbd_set_request_structured_replies)(__VA_ARGS__)
#define nbd_shutdown(...) LAZY_NBD(nbd_shutdown)(__VA_ARGS__)
#define nbd_zero(...) LAZY_NBD(nbd_zero)(__VA_ARGS__)

#endif
