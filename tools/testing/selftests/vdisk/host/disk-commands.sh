#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Closed stores with many disks: "vdiskctl disk", and the other commands with --disk.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

# The store "s" with the disk "base", which has the file "image" and the snapshot "gold".
pool()
{
	noise 1M image
	vdiskctl create --empty --capacity 64M s
	vdiskctl import --disk base image s
	vdiskctl snapshot create --disk base s gold
}

# assert_disks FILTER [OPTION...]
assert_disks()
{
	assert_json "$1" vdiskctl disk list --json "${@:2}" s
}

# exports FILE DISK [OPTION...]
exports()
{
	vdiskctl export --disk "${@:2}" --output - s | cmp - "$1"
}

used()
{
	vdiskctl info --json s | jq .used
}

test_disks_have_their_own_sizes_and_main_is_the_default()
{
	vdiskctl create --empty --capacity 64M s t
	assert_json '. == []' vdiskctl disk list --json s t
	refused "has no disk yet" export --output out s t
	vdiskctl disk create --size 1M a s t
	assert_json '.size == 1048576' vdiskctl export --json --output a.raw s t
	vdiskctl disk create --size 2M --sector-size 4096 --quota 3M b s t
	refused "has several disks.*--disk" export --output out s t
	vdiskctl disk rename b main s t
	assert_json '.size == 2097152' vdiskctl export --json --output b.raw s t
	assert_json 'map([.name, .size, .sector_size, .quota, .origin, .snapshots, .open_as]) ==
		[["a", 1048576, 512, null, null, 0, null],
		 ["main", 2097152, 4096, 3145728, null, 0, null]]' vdiskctl disk list --json s t
	assert_json '.many_disks and (.disks | map(.name)) == ["a", "main"]' \
		vdiskctl info --json s t
	assert_json '.[0].disks == 2' vdiskctl scan --json s t
	vdiskctl check s t
}

test_a_disk_without_a_size_is_as_large_as_create_makes_it()
{
	truncate -s 64M s
	vdiskctl create s
	vdiskctl disk create second s
	assert_disks '.[0].size == .[1].size'
}

test_the_new_format_is_announced_once_and_not_by_a_refusal()
{
	vdiskctl create --size 1M s
	refused "exists|already" disk create --size 1M main s
	vdiskctl snapshot create --disk main s first
	assert_json '(.many_disks | not) and .clean' vdiskctl info --json s
	assert_match "$(vdiskctl disk clone main@first a s 2>&1)" "releases .* cannot open"
	assert_eq "$(vdiskctl disk clone main@first b s 2>&1)" ""
}

test_a_family_is_listed_as_a_tree_and_deleted_in_any_order()
{
	local empty

	vdiskctl create --empty --capacity 64M s
	empty=$(used)
	rm s
	pool
	vdiskctl disk create --size 1M other s
	vdiskctl disk clone base@gold a s
	vdiskctl snapshot create --disk a s tuned
	vdiskctl disk clone base@gold b s
	vdiskctl disk clone a@tuned a1 s
	assert_eq "$(vdiskctl disk list s | sed -E '1d; s/^( *[^ ]+).*/\1/' | paste -sd,)" \
		"base,  a,    a1,  b,other"
	assert_disks 'map(.origin) == [null, null, "base@gold", "base@gold", "a@tuned"]'
	assert_json '.[0] | .clones == ["a", "b"] and .current' \
		vdiskctl snapshot list --json --disk base s
	assert_match "$(vdiskctl snapshot list --disk a s)" "stems from base@gold, cloned as a1"
	assert_disks '.[0].used > 1000000 and .[0].frees < 100000'

	refused "deletes the disk base and its 1 snapshot; .*--yes" disk delete base s
	vdiskctl disk delete --yes base s
	vdiskctl disk delete --yes a s
	exports image a1
	vdiskctl disk delete --yes b s
	assert_disks '.[1] | .name == "a1" and .origin == null and .frees > 1000000'
	exports image a1
	vdiskctl check s
	vdiskctl disk delete --yes a1 s
	vdiskctl disk delete --yes other s
	assert_le "$(used)" $((empty + 65536)) "the space that is left in use"
	vdiskctl check s
}

test_a_revert_can_keep_newer_snapshots_and_an_overlay_needs_an_ancestor()
{
	noise 1M old.raw
	qemu-img create -q -f qcow2 -b old.raw -F raw new.qcow2
	qemu-io -c "write -q -P 7 0 64k" new.qcow2
	qemu-img convert new.qcow2 new.raw
	vdiskctl create --empty --capacity 64M s
	vdiskctl import --disk d new.qcow2 s
	vdiskctl snapshot create --disk d s new
	vdiskctl disk clone d@new c s
	vdiskctl snapshot revert --keep --disk d s old
	exports old.raw d
	exports new.raw d --snapshot new
	assert_match "$(vdiskctl snapshot list --disk d s)" "old .*the disk stems from it"

	refused "does not stem from" export --disk d --since new --output over.qcow2 s
	vdiskctl export --disk d --output old.qcow2 s
	assert_json '.data == 65536' vdiskctl export --json --disk c --since d@old \
		--parent old.qcow2 --output over.qcow2 s
	qemu-img compare -q over.qcow2 new.raw

	vdiskctl snapshot revert --yes --disk d s old
	assert_json 'map(.name) == ["old"]' vdiskctl snapshot list --json --disk d s
	exports new.raw c
	vdiskctl check s
}

test_an_import_that_fails_leaves_nothing()
{
	pool
	noise 4M large
	refused "quota is too low" import --disk d --quota 2M large s
	gzip -1 <large | head -c 3M >cut.gz || true
	refused "" import --disk d cut.gz s
	refused "cannot hold" import --disk d --size 1M large s
	refused "exists|already" import --disk base large s
	assert_disks 'map(.name) == ["base"]'
	exports image base
	assert_json .clean vdiskctl info --json s
	vdiskctl check s
}

test_an_import_that_is_killed_leaves_a_disk_that_can_only_be_deleted()
{
	pool
	mkfifo pipe
	vdiskctl import --disk d --format raw - s <pipe &
	exec 3>pipe
	head -c 8M /dev/urandom >&3
	kill -KILL $!
	wait $! || true
	assert_disks '.[1] | .name == "d" and .unfinished'
	refused "is unfinished" export --disk d --output out s
	refused "is unfinished" snapshot create --disk d s x
	refused "is unfinished" disk rename d e s
	vdiskctl disk delete --yes d s
	exports image base
	vdiskctl check s
}

test_each_family_has_its_own_backing_which_is_never_overwritten()
{
	noise 1M one
	noise 2M two
	vdiskctl create --backing one --capacity 64M s
	vdiskctl disk create --backing two b s
	vdiskctl snapshot create --disk b s x
	vdiskctl disk clone b@x c s
	exports one main
	exports two c
	refused "never written" export --force --output two s
	refused "is in use" disk create --backing s --backing-format raw d s

	vdiskctl disk delete --yes b s
	mv two moved
	refused "backing is missing" export --disk c --output out s
	exports moved c --backing moved
	vdiskctl disk delete --yes c s
	assert_json 'keys == ["backing"]' properties_of s
	exports one main
}

test_naming_one_backing_does_not_make_a_forged_record_of_another_trusted()
{
	local forged

	noise 1M one
	noise 1M two
	lookalike one fake
	new_store --empty --capacity 64M s
	vdiskctl disk create --key-file key --backing one a s
	exports one a --key-file key
	forged=$(properties_of s | sed 's,/one,/fake,')
	property_areas s | forge_properties "$forged"
	refused "not authentic" export --key-file key --disk a --output out s

	vdiskctl disk create --key-file key --backing two b s
	exports two b --key-file key
	refused "not authentic" export --key-file key --disk a --output out s
	exports one a --key-file key --backing one
}

test_a_change_to_a_closed_store_moves_its_anchor()
{
	new_store --empty --capacity 64M s
	vdiskctl disk create --key-file key --anchor anchor --size 1M a s
	cp s old
	vdiskctl disk delete --key-file key --anchor anchor --yes a s
	refused "rolled back" disk list --key-file key --anchor anchor old
}

test_damage_is_reported_by_disk()
{
	pool
	noise 64K small
	vdiskctl import --disk other small s
	destroy '.kind == "data"' --disk other s
	assert_status 4 vdiskctl check --json s
	assert_json '.lost == [{disk: "other", snapshot: null, offset: 0, length: 65536}]' \
		echo "$output"
	exports image base
	destroy '.kind == "data"' --disk base s
	assert_status 4 vdiskctl check s
	assert_match "$output" "of disk other.*of snapshot gold of disk base"
}

test_names_stay_text()
{
	local name="-à\"\$(x)%s=,"

	pool
	vdiskctl disk clone -- base@gold "$name" s
	assert_eq "$(vdiskctl disk list --json s | jq -r '.[1].name')" "$name"
	exports image "$name"
}

test_bad_input_is_refused_and_changes_nothing()
{
	local name line

	pool
	vdiskctl disk list --json s >before
	for name in a@b a/b "a b" 'a\b' $'a\n' "$(printf %064d 0)"; do
		refused "no disk can have the name" disk create --size 1M "$name" s
		refused "no disk can have the name" disk rename base "$name" s
		refused "no disk can have the name" import --disk "$name" image s
	done
	refused "has no disk 'x'" disk delete --yes x s
	refused "has no disk 'x'" disk clone x@gold c s
	refused "no snapshot" disk clone base@x c s
	refused "exists|already" disk clone base@gold base s
	refused "named twice" snapshot create --disk base --with base s x
	refused "quota" disk quota base 1 s
	refused "cannot shrink" resize --disk base s 4K
	refused "neither open nor a file" disk list nowhere
	refused "" disk list image
	for line in "disk clone base c s" "disk clone base@ c s" "disk quota base lots s" \
		"disk quota base 0 s" "disk create --size 1000 d s" "disk create d" \
		"create --empty --size 1G new" "create --empty --scratch new" \
		"import --quota 1G image new" "import --disk d --encrypt image s" \
		"open --store --disk base d s"; do
		# shellcheck disable=SC2086 # the words of a command
		assert_status 2 vdiskctl $line
	done
	refused "give --capacity" create --empty new
	vdiskctl disk list --json s | cmp - before
	assert_eq "$(echo *)" "before image s"
}

test_lines_of_one_store_follow_its_store_line_and_share_one_scrub()
{
	printf '%s\n' "a /dev/x,/dev/y none disk=a" "pool /dev/y,/dev/x none store" \
		"b /dev/z none disk=b,noauto" "c /dev/z none disk=c" "d /dev/z none disk=d" >tab
	assert_json 'map(select(.noscrub | not).name) == ["pool", "c"]' \
		vdiskctl tab list --json --file tab
	mkdir units
	vdiskctl tab units --file tab units
	assert_eq "$(grep -rlx After=vdisk@pool.service units)" \
		units/vdisk@a.service.d/vdisktab.conf
	echo "a /dev/x none store,disk=a" >tab
	refused "cannot be combined with --store" tab list --file tab
}

run_tests "$@"
