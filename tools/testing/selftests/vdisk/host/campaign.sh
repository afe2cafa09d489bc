#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 1800
#
# A few pairs of the pointer campaigns. Each run also passes the campaign's controls.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

campaign=("$SELFTESTS/run-campaign" --output out)

# verdict POINTER TARGET: prints what the user saw, and the flags that are set.
verdict()
{
	jq -r --arg pointer "$1" --arg target "$2" '
		.pairs[] | select(.pointer == $pointer and .target == $target) |
		[.user_saw, (to_entries[] | select(.value == true) | .key)] | join(", ")' out/results.json
}

test_an_unknown_file_system_gets_the_known_ones()
{
	assert_fails "ext2.*ext3.*ext4.*ntfs3.*ntfs-3g" "${campaign[@]}" zfs
}

# controls_passed PID: ends the test at once if that campaign has given up.
controls_passed()
{
	kill -0 "$1" || fail "the campaign ended early: $(<said)"
	grep -q 'controls passed' said
}

test_an_ext3_campaign_survives_a_hang_and_resumes()
{
	local runner

	"${campaign[@]}" --pointer file-data --patience 10 ext3 >said &
	runner=$!
	defer kill $runner
	wait_until 900 controls_passed $runner
	kill -STOP "$(pgrep --parent $runner qemu)"
	wait $runner
	assert_eq "$(jq -r '.pairs[].evidence.crash_not_repeated // empty' out/results.json)" hang

	assert_eq "$(verdict file-data file-data)" "data lost, exercised, further_corruption"
	assert_eq "$(verdict file-data free)" "data lost, exercised"
	assert_match "$(verdict file-data past-end)" "^operation fails, exercised, detected, reported"
	assert_eq "$(grep -c '<title>file-data to ' out/matrix.svg)" "$(jq .totals.pairs out/results.json)"

	cp out/results.json before.json
	truncate -s -10 out/journal.jsonl
	"${campaign[@]}" --pointer file-data ext3 >said
	assert_eq "$(grep -c -- ' -> ' said)" 1 "pairs run again"
	assert_eq "$(jq .totals out/results.json)" "$(jq .totals before.json)"

	assert_fails 'no such target; choose from superblock, ' "${campaign[@]}" --target moon ext3
	assert_fails 'holds results for .*--restart' "${campaign[@]}" ext4
}

test_damage_beneath_two_copies_is_healed()
{
	"${campaign[@]}" --beneath 2 --fix-checksum --pointer inode-table --pointer file-data \
		--target file-data ext4
	assert_eq "$(jq -c '[.pairs[].outcome]' out/results.json)" '["healed","healed"]'
}

test_damage_beneath_one_copy_is_a_read_error()
{
	"${campaign[@]}" --beneath 1 --pointer root-directory --pointer file-data --target file-data ext3
	assert_eq "$(jq -c '[.pairs[].outcome]' out/results.json)" '["read error","read error"]'
}

run_tests "$@"
