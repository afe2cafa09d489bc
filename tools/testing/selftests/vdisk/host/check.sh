#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# vdiskctl check and layout, on files. native/repair tests the repairs in depth.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

# noisy_store [IMPORT-OPTION...] DEVICE...: holds the 12 MiB of noise in "image".
noisy_store()
{
	noise 12M image
	vdiskctl import --format raw image "$@" >/dev/null
}

expect_content()
{
	rm -f out.raw
	vdiskctl export --output out.raw "$@" >/dev/null
	cmp image out.raw
}

test_a_sound_store_is_clean_and_is_not_written()
{
	noisy_store a b
	sha256sum a b >sums
	assert_status 0 vdiskctl check a b
	assert_match "$output" 'Result: +clean'
	assert_status 0 vdiskctl check --repair --json b a
	assert_eq "$(jq -c '[.result, .data, .lost]' <<<"$output")" '["clean",12582912,[]]'
	sha256sum --quiet -c sums
}

test_layout_lists_each_block_once_and_where_it_is()
{
	noisy_store 'a "1"' b
	vdiskctl layout --json 'a "1"' b >extents.json
	assert_eq "$(jq -c '[.[].kind] | unique' extents.json)" \
		'["data","keys","log","map","properties","space","superblock"]'
	assert_eq "$(jq -c 'map(select(.kind == "data")) | group_by(.copy) |
		map(map(.length) | add)' extents.json)" '[12582912,12582912]'
	assert_eq "$(jq '[group_by(.device)[] | . as $all | range(1; length) |
		select($all[.].offset < $all[. - 1].offset + $all[. - 1].length)] | length' \
		extents.json)" 0 overlaps
	assert_eq "$(vdiskctl layout 'a "1"' b | wc -l)" $(($(jq length extents.json) + 1))
}

test_one_destroyed_copy_of_everything_is_repaired()
{
	local copy

	noisy_store --copies 2 a
	for copy in 0 1; do
		destroy ".copy == $copy" a
		sha256sum a >sums
		assert_status 4 vdiskctl check --json a
		assert_ge "$(jq .found.bad_copies <<<"$output")" 3072
		assert_eq "$(jq -c .lost <<<"$output")" '[]'
		sha256sum --quiet -c sums
		assert_status 1 vdiskctl check --repair a
		assert_status 0 vdiskctl check a
	done
	expect_content a
}

test_a_store_with_a_key_is_repaired_key_slots_included()
{
	local copy

	noise 32 key
	noisy_store --encrypt --key-file key --copies 2 a
	for copy in 0 1; do
		destroy ".copy == $copy" --key-file key a
		assert_status 1 vdiskctl check --repair --key-file key a
		assert_status 0 vdiskctl check --key-file key a
	done
	expect_content --key-file key a
}

test_a_lost_space_index_is_rebuilt()
{
	noisy_store a b
	destroy '.kind == "space"' a b
	assert_status 4 vdiskctl check a b
	assert_match "$output" 'check --repair'
	assert_status 1 vdiskctl check --repair a b
	assert_status 0 vdiskctl check a b
	expect_content a b
}

test_a_lost_sector_is_named()
{
	local at

	noise 12M image
	printf 'the one to lose' | dd of=image bs=4096 seek=2500 conv=notrunc status=none
	vdiskctl import --format raw image a >/dev/null
	at=$(grep -obUaF 'the one to lose' a | cut -d: -f1)
	printf X | dd of=a bs=1 seek="$at" conv=notrunc status=none

	assert_status 4 vdiskctl check --repair a
	assert_match "$output" 'bytes 10240000 to 10244095 .* of the disk'
	assert_status 4 vdiskctl check --json a
	assert_eq "$(jq -c .lost <<<"$output")" '[{"snapshot":null,"offset":10240000,"length":4096}]'
}

test_a_missing_device_needs_degraded()
{
	noisy_store a b
	assert_status 8 vdiskctl check a
	assert_match "$output" 'degraded'
	assert_status 4 vdiskctl check --degraded --json a
	assert_ge "$(jq .found.missing_copies <<<"$output")" 3072
	assert_eq "$(jq -c .lost <<<"$output")" '[]'
}

test_what_is_no_store_cannot_be_checked()
{
	truncate -s 32M blank
	assert_status 8 vdiskctl check --repair blank
	assert_match "$output" 'not a dm-vdisk device'
	assert_status 8 vdiskctl check absent
	cmp -n 32M blank /dev/zero
}

run_tests "$@"
