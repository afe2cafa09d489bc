#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# send, receive, snapshot diff and snapshot rotate, on closed stores.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

readonly MARKER=plain-text-that-must-not-be-seen

# history [IMPORT-OPTION...]: the store a, whose snapshots equal the files mon.raw and so on.
history()
{
	local day

	qemu-img create -q -f qcow2 chain.qcow2 64M
	yes $MARKER | head -c 1M >marked || true
	noise 5M random
	qemu-io -c "write -s random 0 5M" -c "write -s marked 32M 1M" chain.qcow2 >/dev/null
	qemu-img snapshot -c mon chain.qcow2
	qemu-io -c "write -P 2 1M 128k" -c "write -z -u 2M 1M" -c "write -s marked 40M 64k" \
		chain.qcow2 >/dev/null
	qemu-img snapshot -c tue chain.qcow2
	qemu-io -c "write -P 3 8M 3M" chain.qcow2 >/dev/null
	qemu-img snapshot -c wed chain.qcow2
	vdiskctl import "$@" chain.qcow2 a >/dev/null
	for day in mon tue wed; do
		qemu-img convert -l $day chain.qcow2 $day.raw
	done
}

# send_all [OPTION...]: writes the files mon, tue and wed.
send_all()
{
	vdiskctl send "$@" --snapshot=mon a >mon
	vdiskctl send "$@" --snapshot=tue --since mon a >tue
	vdiskctl send "$@" --snapshot=wed --since tue a >wed
}

new_pool()
{
	vdiskctl create --empty --capacity 64M "$@"
}

# equals FILE EXPORT-OPTION...
equals()
{
	vdiskctl export --output - "${@:2}" 2>/dev/null | cmp - "$1"
}

visible()
{
	vdiskctl disk list --json --quick "$@" 2>/dev/null
	vdiskctl snapshot list --json --quick --disk main "$@" 2>&1 || true
	vdiskctl export --output - "$@" 2>/dev/null | xxhsum || true
}

test_increments_arrive_equal_and_holes_stay_holes()
{
	local day

	history
	send_all
	assert_le "$(stat -c %s mon)" $((6 * 1048576 + 4096))
	assert_le "$(stat -c %s tue)" $((192 * 1024 + 4096))
	new_pool b
	for day in mon tue wed; do
		vdiskctl receive b <$day
	done
	for day in mon tue wed; do
		equals $day.raw --snapshot $day b
	done
	equals wed.raw b
	assert_json '.[0].used < 10 * 1048576 and length == 1' vdiskctl disk list --json b
	assert_json '. == [{offset: 1048576, length: 131072, kind: "data"},
			   {offset: 2097152, length: 1048576, kind: "zero"},
			   {offset: 41943040, length: 65536, kind: "data"}]' \
		    vdiskctl snapshot diff --json --disk main b mon tue
	assert_json '. == []' vdiskctl snapshot diff --json --disk main b wed
	refused "does not stem from" snapshot diff --disk main b wed mon
	vdiskctl check b

	# A replica passes its snapshots on as the same ones.
	new_pool c
	vdiskctl send --snapshot mon b | vdiskctl receive --disk copy c
	vdiskctl receive c <tue
	equals tue.raw --disk copy c
}

test_a_transfer_that_does_not_fit_changes_nothing_and_says_why()
{
	history
	send_all
	new_pool b
	vdiskctl receive b <mon
	visible b >before

	refused "lacks the transfer's base, the snapshot tue" receive b <wed
	refused "has this snapshot already" receive b <mon
	refused "and not wed" receive --snapshot wed b <tue
	refused "is not what 'vdiskctl send' writes" receive b <mon.raw
	refused "is empty" receive b </dev/null
	refused "cut short" receive b < <(head -c -1 tue)
	refused "followed by more data" receive b < <(cat tue wed 2>/dev/null)
	cp tue damaged
	flip damaged 100000
	refused "is damaged" receive b <damaged
	visible b | diff - before

	# Another store has snapshots of the same names and content.
	mv a first
	vdiskctl import chain.qcow2 a >/dev/null
	refused "has the name of the transfer's base, but is another" receive b \
		< <(vdiskctl send --snapshot tue --since mon a 2>/dev/null)
	refused "a full transfer would overwrite" receive b \
		< <(vdiskctl send --snapshot tue a 2>/dev/null)

	vdiskctl resize --disk main b 65M
	refused "has changed since" receive b <tue
	vdiskctl receive --force b <tue
	equals tue.raw b
	vdiskctl check b
}

test_a_cut_transfer_goes_on_where_it_stopped()
{
	local token

	history
	send_all
	new_pool b
	assert_eq "$(vdiskctl receive --token b)" ""
	refused "can go on from byte 3145728" receive b < <(head -c 3500K mon)
	assert_json '. == []' eval 'vdiskctl disk list --json b 2>warned'
	assert_match "$(<warned)" "interrupted transfer into main holds 3"
	token=$(vdiskctl receive --token b)
	vdiskctl send --resume "$token" --snapshot mon a >rest
	assert_le "$(stat -c %s rest)" $((3 * 1048576 + 4096))

	cp b given-up
	vdiskctl receive --abort given-up
	refused "before that is not all here" receive given-up <rest
	assert_json '.used < 65536' vdiskctl info --json given-up

	vdiskctl receive b <rest
	equals mon.raw b
	vdiskctl send --resume "$token" --snapshot tue --since mon a 2>warned | vdiskctl receive b
	assert_match "$(<warned)" "another transfer"
	refused "cut short" receive b < <(head -c 2500K wed)
	vdiskctl receive b <wed
	equals wed.raw b
	vdiskctl check b
}

test_a_full_store_refuses_and_gets_its_room_back()
{
	noise 24M large.raw
	vdiskctl import large.raw a >/dev/null
	vdiskctl snapshot create --disk main a one
	vdiskctl create --empty --capacity 20M b
	refused "is full" receive b < <(vdiskctl send --snapshot one a 2>/dev/null)
	assert_json '.used < 65536' vdiskctl info --json b
}

test_sizes_clones_and_backings_carry_over()
{
	noise 1M base.raw
	truncate -s $((16 * 1048576 + 512)) base.raw
	vdiskctl create --backing base.raw a
	vdiskctl snapshot create --disk main a whole
	vdiskctl disk clone main@whole web a
	vdiskctl resize --shrink --yes --disk web a 513K
	vdiskctl snapshot create --disk web a small
	vdiskctl resize --disk web a 2M
	vdiskctl snapshot create --disk web a grown

	new_pool b
	vdiskctl send --snapshot=whole a >whole
	assert_le "$(stat -c %s whole)" $((1048576 + 4096))
	vdiskctl receive b <whole
	vdiskctl send --disk web --snapshot small --since main@whole a | vdiskctl receive --disk web b
	vdiskctl send --disk web --snapshot grown --since small a | vdiskctl receive --disk web b
	equals base.raw b
	equals <(head -c 513K base.raw) --disk web --snapshot small b
	equals <(head -c 513K base.raw; head -c 1535K /dev/zero) --disk web b
	assert_json '.[1].origin == "main@whole"' vdiskctl disk list --json b
	vdiskctl check b
}

test_sealed_transfers_show_nothing_and_restore_only_as_they_were()
{
	local day file

	noise 32 key
	history --encrypt --key-file key --iter-time 0
	send_all --key-file key
	assert_le "$(stat -c %s tue)" $((192 * 1024 + 4096))
	assert_status 1 grep -l $MARKER mon tue wed
	vdiskctl send --key-file key --plaintext --snapshot mon a >clear
	grep -q $MARKER clear

	new_pool keyless
	refused "keep that as a file" receive keyless <mon
	refused "no available key" receive --plaintext keyless <mon
	noise 32 other
	new_pool --encrypt --key-file other --iter-time 0 b
	refused "not sealed" receive --key-file other b <clear
	refused "wrong key" receive --key-file other --sender-key-file other b <mon
	refused "options are for one that is" receive --plaintext keyless <clear
	refused "does not know the store" receive --key-file other b <tue
	for file in 40 5000 2000000; do
		cp mon altered
		flip altered $file
		refused "damaged" receive --key-file other --sender-key-file key b <altered
	done

	vdiskctl receive --key-file other --sender-key-file key b <mon
	refused "lacks the transfer's base" receive --key-file other b <wed
	refused "wrong key" receive --key-file other --sender-key-file other --disk again b <mon
	for day in tue wed; do
		vdiskctl receive --key-file other b <$day
		equals $day.raw --key-file other b
	done
	assert_status 1 grep -l $MARKER b keyless

	vdiskctl key backup --key-file key --output keys a
	vdiskctl receive --plaintext --sender-key-file key keyless <mon
	vdiskctl receive --plaintext --sender-key-file key --sender-keys keys keyless <tue
	equals tue.raw keyless
}

names()
{
	vdiskctl snapshot list --json --quick --disk main a | jq -r 'map(.name) | join(" ")'
}

# rotate_at TIME RULE
rotate_at()
{
	TZ=UTC faketime -m "2026-03-$1" vdiskctl snapshot rotate --keep "$2" --disk main a >/dev/null
}

test_rotation_keeps_its_rule_and_all_that_is_not_its_own_or_is_needed()
{
	local rule time

	vdiskctl create --size 16M a
	vdiskctl snapshot create --disk main a auto-20200101-000000
	for rule in "" 7 "7 days" "1 daily, 2 daily" "-1 daily" "99999 hourly"; do
		assert_status 2 vdiskctl snapshot rotate --keep "$rule" --disk main a
	done
	for time in "01 09:10" "01 23:10" "02 08:10" "03 10:10" "03 11:10" "03 11:40" "03 12:10"; do
		rotate_at "$time" $'2 Hourly,3  daily\r'
	done
	assert_match "$(names)" "^auto-20200101-000000 auto-20260301-2310.. auto-20260302-0810.. \
auto-20260303-1140.. auto-20260303-1210..$"

	# shellcheck disable=SC2046 # the names have no spaces
	set -- $(names)
	vdiskctl send --snapshot "$2" a >/dev/null
	vdiskctl send --snapshot "$3" --since "$2" a >/dev/null
	vdiskctl send --snapshot "$4" --since "$3" a >/dev/null
	vdiskctl send --replica 2 --snapshot "$5" a >/dev/null
	rotate_at "09 00:00" "0 last"
	assert_match "$(names)" "^$1 $3 $4 $5 auto-20260309-0000..$"
	assert_json 'map(.replicas) == [[], [1], [1], [2], []]' \
		    vdiskctl snapshot list --json --disk main a
	assert_json '.many_disks | not' vdiskctl info --json a
}

run_tests "$@"
