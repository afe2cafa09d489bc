#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Shows that the random histories can fail. Each test puts a fault into a copy of the
# store's source, and expects the seeds to find it.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

NATIVE=tools/testing/selftests/vdisk/native
ANY_VERDICT="wrong data|lost data|check finds|family.c"

# caught FILE OLD NEW VERDICT [PROGRAM CASE]: with that text replaced in store/FILE, a seed
# gives the verdict.
caught()
{
	local file=drivers/md/dm-vdisk/store/$1 program=${5:-hostile-devices}

	(cd "$TOP" && cp -r --parents drivers/md/dm-vdisk tools/vdiskctl $NATIVE "$OLDPWD")
	assert_eq "$(grep -cF -- "$2" "$file")" 1 "the number of lines in $1 with '$2'"
	printf '%s\n' "$(text=$(<"$file") && echo "${text/"$2"/"$3"}")" >"$file"
	make -s -j"$(nproc)" -C $NATIVE O="$PWD/out" SANITIZE= "$PWD/out/$program"
	assert_fails "$4" "out/$program" --count 1000 "${6:-nothing_that_has_a_good_copy_is_lost}"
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
	caught jobs/survey.c "(error == -EIO && !survey->exact" "(0 && !survey->exact" "dead end"
}

in_trees()
{
	caught "$@" model trees_of_disks_keep_their_content
}

test_a_snapshot_is_merged_although_several_maps_stem_from_it()
{
	in_trees maps/lineage.c "if (vd_map_deleted(map) && !vd_map_branches(map))" \
		"if (vd_map_deleted(map))" "$ANY_VERDICT"
}

test_the_log_forgets_which_disk_was_written()
{
	in_trees maps/journal.h "(u64)disk->number << VD_LOG_DISK_SHIFT" 0 "$ANY_VERDICT"
}

test_an_heir_is_not_charged_for_what_it_inherits()
{
	in_trees maps/lineage.c "	if (payer)" "	if (0)" "$ANY_VERDICT"
}

test_the_usage_leaves_out_the_fork_that_a_deletion_dissolves()
{
	in_trees jobs/usage.c "find_stand_in(map, deleted || doomed, AFTERWARDS)" \
		"find_stand_in(map, doomed, AFTERWARDS)" settled_bytes
}

test_a_revert_drops_the_disks_own_blocks_without_freeing_them()
{
	in_trees maps/lineage.c "	if (disk->parent != snapshot ||" "	if (disk->parent == snapshot &&" \
		"$ANY_VERDICT"
}

run_tests "$@"
