#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Anchors move when they should, and never raise a false alarm. Run it
# with "vm --tpm=".

# shellcheck source=../../lib.sh
. "$(dirname "$0")/../../lib.sh"
# shellcheck source=../../keys.sh
. "$SELFTESTS/keys.sh"

write_something()
{
	dd if=/dev/urandom of=/dev/mapper/d bs=$BLOCK count="${1:-1}" oflag=direct,sync status=none
}

# Each resume begins an epoch, and a superblock remembers eight.
outlast_the_history()
{
	for _ in {1..9}; do
		dmsetup suspend d
		dmsetup resume d
	done
}

test_an_anchor_that_lags_raises_no_alarm()
{
	new_store --size 1M a
	open_disk d --key-file key --anchor anchor a
	vdiskctl close d
	cp anchor lagging
	open_disk d --key-file key a
	write_something
	outlast_the_history
	vdiskctl close d
	opens --key-file key --anchor anchor a

	# As if the power had failed each time before the anchor could move.
	for _ in 1 2; do
		cp lagging anchor
		open_disk d --key-file key --anchor anchor a
		outlast_the_history
		vdiskctl close d
	done
	opens --key-file key --anchor lagging a
}

test_an_anchor_follows_its_own_disk_and_no_other()
{
	new_store --size 1M a
	new_store --size 1M b
	mkdir trusted
	: >trusted/anchor
	ln -s trusted/anchor link
	open_disk d --key-file key --anchor link a
	cp trusted/anchor at-open
	write_something
	dmsetup rename d renamed
	(cd / && vdiskctl close renamed)
	test -L link
	assert_status 1 cmp -s trusted/anchor at-open

	cp trusted/anchor at-close
	open_disk d --key-file key b
	assert_fails 'has no anchor' vdiskctl anchor d
	assert_fails 'not checked against this anchor' vdiskctl anchor --anchor link d
	vdiskctl anchor --anchor second d
	vdiskctl close d
	open_disk d --read-only --key-file key --anchor link a
	vdiskctl close d
	cmp trusted/anchor at-close
	opens --key-file key --anchor second b
}

test_a_bad_anchor_file_is_never_overwritten()
{
	new_store --size 1M a
	echo "a shopping list" >list
	assert_fails 'list: is not an anchor' vdiskctl open d --key-file key --anchor list a
	assert_eq "$(<list)" "a shopping list"
	assert_fails 'cannot write the anchor' vdiskctl open d --key-file key --anchor no/anchor a
	assert_fails . dmsetup info d

	mkdir gone
	open_disk d --key-file key --anchor gone/anchor a
	sed 's/$/\r/' gone/anchor >edited
	rm -r gone
	assert_status 0 vdiskctl close d
	assert_match "$output" 'cannot move the anchor'
	opens --key-file key --anchor edited a
}

test_the_tpm_is_written_at_open_close_and_within_a_budget()
{
	local note

	[[ -e /dev/tpmrm0 && ${VM_DIRECTORY:-} ]] || skip "needs a TPM that it may write to"
	new_store --size 1M a
	open_disk d --key-file key --anchor tpm a
	write_something 50
	assert_eq "$(nv_writes -T device:/dev/tpmrm0)" 1 "writes after 50 flushes"
	cp a old
	write_something
	vdiskctl anchor d
	vdiskctl anchor d
	assert_eq "$(nv_writes -T device:/dev/tpmrm0)" 2 "writes after anchoring one state twice"

	note=/run/vdisk/anchors/$(dmsetup info -c --noheadings -o major,minor d)
	assert_eq "$(jq .writes "$note")" 1
	jq '.writes = 40' "$note" >spent
	cp spent "$note"
	write_something
	assert_fails 'would wear out' vdiskctl anchor d
	vdiskctl close d
	assert_eq "$(nv_writes -T device:/dev/tpmrm0)" 3 "writes after the close"
	assert_fails 'rolled back' vdiskctl open d --key-file key --anchor tpm old
}

run_tests "$@"
