#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Shows that native/hostile-devices can fail. Each test puts a fault into a copy of the
# store's source, and expects the seeds to find it.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

NATIVE=tools/testing/selftests/vdisk/native

# caught FILE OLD NEW VERDICT: with that text replaced in store/FILE, a seed gives the verdict.
caught()
{
	local file=drivers/md/dm-vdisk/store/$1

	(cd "$TOP" && cp -r --parents drivers/md/dm-vdisk tools/vdiskctl $NATIVE "$OLDPWD")
	assert_eq "$(grep -cF -- "$2" "$file")" 1 "the number of lines in $1 with '$2'"
	printf '%s\n' "$(text=$(<"$file") && echo "${text/"$2"/"$3"}")" >"$file"
	make -s -j"$(nproc)" -C $NATIVE O="$PWD/out" SANITIZE= "$PWD/out/hostile-devices"
	assert_fails "$4" out/hostile-devices --count 1000
	note "$(grep -E -m1 "$4" <<<"$output")"
	note "$(grep -o -m1 -- '--seed [0-9]*' <<<"$output")"
}

test_a_write_gives_up_a_map_page_that_it_has_misread()
{
	caught maps/dirty.c "	if (!r || !(unconditional ||" \
		"	if (r == -EILSEQ) return GIVE_UP; if (!r || !(unconditional ||" "lost data"
}

test_a_resilver_skips_what_it_cannot_read()
{
	caught jobs/resilver.c "	if (resilver->accept_loss) {" "	if (ptr) return; if (0) {" \
		"lost data|false health"
}

test_a_write_that_is_refused_does_not_go_elsewhere()
{
	caught devices/mirror.c "if (is_worth_moving(devices, mirror, moves, held)) {" \
		"if (0 && is_worth_moving(devices, mirror, moves, held)) {" "dead end"
}

test_a_merge_stops_at_a_page_that_cannot_be_read()
{
	caught jobs/merge.c "(error == -EIO && !survey->measuring" "(0 && !survey->measuring" "dead end"
}

run_tests "$@"
