// SPDX-License-Identifier: GPL-2.0
/* vdiskctl anchor */
#include "commands.h"
#include "key/anchor-disk.h"
#include "key/options.h"

static int run_anchor(const struct args *args)
{
	struct anchor_place *place = anchor_place(arg_string(args, "anchor"),
						  arg_string(args, "tpm"));

	anchoring_move(live_name(args->operands[0]), place,
		       arg_given(args, "allow-rollback"));
	anchor_place_free(place);
	return 0;
}

static const struct command_option anchor_options[] = {
	ANCHOR_OPTION,
	ALLOW_ROLLBACK_OPTION,
	TPM_OPTION,
	{}
};

const struct command anchor_command = {
	.name = "anchor",
	.operands = "NAME",
	.summary = "Record an encrypted store's state, so that a rollback is detected",
	.example = "vdiskctl anchor vault",
	.options = { anchor_options },
	.run = run_anchor,
};
