#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The kernel goes on with what an earlier version left unfinished.
#
# run: when named

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../stored/states/content.sh
. "$SELFTESTS/stored/states/content.sh"

# finishes STORE JOB EXPECTED [OPTION...]: the job is part of the way through, and goes on to its end.
finishes()
{
	open_disk d "${@:4}" "$1"
	assert_disk d ".job.kind == \"$2\" and .job.done > 0 and .job.done < .job.total"
	vdiskctl job pace --pace none d
	vdiskctl job resume d
	wait_until 60 has_status d job=none
	holds d "$3"
	vdiskctl close d
	vdiskctl check "$1"
}

test_jobs_that_an_earlier_version_began_are_finished()
{
	unpack_states
	finishes merging merge second
	finishes reverting merge first
	cp first streamed
	scatter_stage streamed last
	finishes streaming stream streamed --backing first
}

test_a_mirror_and_an_anchor_of_an_earlier_version_still_hold()
{
	unpack_states
	open_disk d ahead behind
	wait_until 60 has_status d health=ok job=none
	vdiskctl close d
	open_disk d --degraded behind
	holds d last
	vdiskctl close d

	open_disk d --key-file key --anchor anchor anchored
	holds d second
}

run_tests "$@"
