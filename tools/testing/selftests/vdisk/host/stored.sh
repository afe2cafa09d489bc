#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Stores that earlier versions wrote still read the same in vdiskctl.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../stored/states/content.sh
. "$SELFTESTS/stored/states/content.sh"

# exports EXPECTED ARGUMENT...
exports()
{
	vdiskctl export --output out "${@:2}"
	cmp "$1" out
	rm out
}

export_all()
{
	local store

	for store in plain-*; do
		vdiskctl check "$store"
		exports last "$store"
	done
	vdiskctl check --key-file key encrypted
	exports last --key-file key encrypted

	assert_json '.clean == false' vdiskctl info --json mirror-*
	vdiskctl check mirror-*
	exports first --snapshot first mirror-*
	exports second --snapshot second mirror-*
	exports last --degraded mirror-0
	exports last --degraded mirror-1

	# The last stage does come from the log.
	destroy '.kind == "log"' mirror-*
	exports second mirror-*
}

test_stored_stores_are_sound_and_export_their_known_content()
{
	for_each_archive export_all
}

test_stores_that_were_left_in_the_middle_are_sound_and_export_their_content()
{
	local store

	unpack_states
	for store in merging reverting streaming; do
		vdiskctl check $store
	done
	exports second merging
	exports first reverting
	cp first streamed
	scatter_stage streamed last
	exports streamed --backing first streaming
	exports last ahead behind
	exports first --snapshot first ahead behind
	exports second --degraded behind
	assert_json '.clean == false' vdiskctl info --json anchored
	exports second --key-file key --anchor anchor anchored
}

run_tests "$@"
