// SPDX-License-Identifier: GPL-2.0
/*
 * An image as a block device. "qemu-nbd --connect" would need us to guess a free
 * device, and to remember it for the close. Through netlink the kernel picks
 * one, and disconnects it when its last user is gone.
 */
#include <linux/nbd-netlink.h>
#include <linux/nbd.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

#include "host/host.h"
#include "nbd-device.h"

struct channel {
	const char *object;
	struct nl_sock *socket;
	int family;
	u32 index;
};

static void check(const struct channel *channel, int result)
{
	if (result < 0)
		die("%s: cannot attach it as an NBD device: %s; see the kernel's log",
		    channel->object, nl_geterror(result));
}

static int take_index(struct nl_msg *message, void *context)
{
	struct nlattr *index = nlmsg_find_attr(nlmsg_hdr(message), GENL_HDRLEN, NBD_ATTR_INDEX);
	struct channel *channel = context;

	if (index)
		channel->index = nla_get_u32(index);
	return NL_OK;
}

static void open_channel(struct channel *channel)
{
	struct helper modprobe;

	channel->socket = nl_socket_alloc();
	check(channel, channel->socket ? genl_connect(channel->socket) : -NLE_NOMEM);
	if (genl_ctrl_resolve(channel->socket, NBD_GENL_FAMILY_NAME) < 0) {
		helper_start(&modprobe, "the nbd module", ARGV("modprobe", "nbd"));
		helper_finish(&modprobe, 0);
	}
	channel->family = genl_ctrl_resolve(channel->socket, NBD_GENL_FAMILY_NAME);
	check(channel, channel->family);
	check(channel, nl_socket_modify_cb(channel->socket, NL_CB_VALID, NL_CB_CUSTOM, take_index,
					   channel));
}

static struct nl_msg *new_message(struct channel *channel, u8 command)
{
	struct nl_msg *message = nlmsg_alloc();

	if (!message || !genlmsg_put(message, NL_AUTO_PORT, NL_AUTO_SEQ, channel->family, 0, 0,
				     command, NBD_GENL_VERSION))
		check(channel, -NLE_NOMEM);
	/* udev finds it in sysfs, and hides the device. */
	check(channel, nla_put_string(message, NBD_ATTR_BACKEND_IDENTIFIER, BACKING_MARK));
	return message;
}

static void connect_device(struct channel *channel, int connection, u64 size)
{
	struct nl_msg *message = new_message(channel, NBD_CMD_CONNECT);
	struct nlattr *sockets, *item;

	check(channel, nla_put_u64(message, NBD_ATTR_SIZE_BYTES, size));
	check(channel, nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, 512));
	check(channel, nla_put_u64(message, NBD_ATTR_SERVER_FLAGS,
				   NBD_FLAG_HAS_FLAGS | NBD_FLAG_READ_ONLY));
	sockets = nla_nest_start(message, NBD_ATTR_SOCKETS);
	item = nla_nest_start(message, NBD_SOCK_ITEM);
	check(channel, nla_put_u32(message, NBD_SOCK_FD, connection));
	nla_nest_end(message, item);
	nla_nest_end(message, sockets);

	/* The reply with the index comes first, and then the acknowledgment. */
	check(channel, nl_send_auto(channel->socket, message));
	nlmsg_free(message);
	check(channel, nl_recvmsgs_default(channel->socket));
	check(channel, nl_wait_for_ack(channel->socket));
}

static void send_command(struct channel *channel, u8 command, u64 client_flags)
{
	struct nl_msg *message = new_message(channel, command);

	check(channel, nla_put_u32(message, NBD_ATTR_INDEX, channel->index));
	check(channel, nla_put_u64(message, NBD_ATTR_CLIENT_FLAGS, client_flags));
	check(channel, nl_send_sync(channel->socket, message));
}

char *nbd_device_attach(const struct layer *layer)
{
	struct channel channel = { .object = layer->path };
	struct server server;
	char *path;

	open_channel(&channel);
	layer_serve(&server, layer, true, NULL, true);
	connect_device(&channel, nbd_aio_get_fd(server.nbd), layer->size);
	nbd_close(server.nbd);
	close(server.helper.errors);

	/* Hold it first, or a probe by udev would be the last user to close it. */
	path = xasprintf("/dev/nbd%u", channel.index);
	if (open(path, O_RDONLY | O_CLOEXEC) < 0) {
		int error = errno;

		send_command(&channel, NBD_CMD_DISCONNECT, 0);
		die("%s: %s; check that /dev is a devtmpfs", path, strerror(error));
	}
	send_command(&channel, NBD_CMD_RECONFIGURE, NBD_CFLAG_DISCONNECT_ON_CLOSE);
	nl_socket_free(channel.socket);
	return path;
}
