// SPDX-License-Identifier: GPL-2.0
/* vdiskctl send and receive */
#include "commands.h"
#include "tasks/tasks.h"

static int run_send(const struct args *args)
{
	struct catalog *catalog;

	if (!arg_given(args, "snapshot"))
		die_usage("--snapshot: is needed; name the snapshot to send");
	if (isatty(STDOUT_FILENO))
		die_usage("standard output is a terminal; pipe it, or redirect it to a file");
	catalog = catalog_open(args, args->operands, args->nr_operands, false);
	protect_store_from(catalog, "/dev/stdout");
	transfer_send(args, catalog, arg_string(args, "snapshot"));
	catalog_close(catalog);
	return 0;
}

static const struct command_option send_options[] = {
	{ "disk", "DISK", "The disk to send, if the store has several" },
	{ "snapshot", "SNAP", "The snapshot to send" },
	{ "since", "SNAP",
	  "Send only what changed after SNAP or DISK@SNAP, which the receiver has" },
	{ "resume", "TOKEN",
	  "Resume with the token from 'vdiskctl receive --token'; may be empty" },
	{ "replica", "N", "Number of the replica, from 1 to 8, or 0 for none; 1 by default" },
	{ "plaintext", NULL, "Send an encrypted disk without encryption" },
	{}
};

const struct command send_command = {
	.name = "send",
	.operands = "STORE...",
	.summary = "Write a snapshot, in full or incrementally, to standard output",
	.example = "vdiskctl send --snapshot monday data >monday.vdsend\n"
		   "vdiskctl send --snapshot tuesday --since monday data | ssh backup vdiskctl receive pool",
	.options = { send_options, member_options, backing_options, key_unlock_options },
	.run = run_send,
};

static void refuse_key_on_input(const struct args *args)
{
	static const char *const options[] = { "key-file", "sender-key-file", "sender-keys" };

	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		if (streq(arg_string(args, options[i]) ?: "", "-"))
			die_usage("--%s: standard input carries the transfer; name a file", options[i]);
}

static int run_receive(const struct args *args)
{
	bool token = arg_given(args, "token"), aborting = arg_given(args, "abort");
	struct catalog *catalog;

	if (token && aborting)
		die_usage("--token: cannot be combined with --abort");
	if (!token && !aborting) {
		if (isatty(STDIN_FILENO))
			die_usage("standard input is a terminal; pipe 'vdiskctl send' into it, or a file");
		refuse_key_on_input(args);
	}
	catalog = catalog_open(args, args->operands, args->nr_operands, !token);
	(token ? transfer_print_token : aborting ? transfer_abort : transfer_receive)(args, catalog);
	catalog_close(catalog);
	return 0;
}

static const struct command_option receive_options[] = {
	{ "disk", "DISK", "The disk to create or to bring up to date" },
	{ "snapshot", "SNAP", "Refuse a transfer of any other snapshot than SNAP or DISK@SNAP" },
	{ "force", NULL, "Overwrite what was written to the disk after the base; snapshots stay" },
	{ "token", NULL, "Only print the token for resuming an interrupted transfer, if any" },
	{ "abort", NULL, "Only free the space that an interrupted transfer takes" },
	{ "sender-key-file", "FILE", "A key, passphrase or recovery key of the sending store" },
	{ "sender-keys", "FILE",
	  "Use the sender's 'vdiskctl key backup' instead of the transfer's slots" },
	{ "plaintext", NULL,
	  "Store a sealed transfer unencrypted, or trust one that is not sealed" },
	{}
};

const struct command receive_command = {
	.name = "receive",
	.operands = "STORE...",
	.summary = "Recreate a snapshot from a transfer that 'send' wrote to standard input",
	.example = "vdiskctl receive --disk data pool <monday.vdsend\n"
		   "vdiskctl receive --token --disk data pool",
	.options = { receive_options, member_options, backing_options, key_unlock_options },
	.run = run_receive,
};
