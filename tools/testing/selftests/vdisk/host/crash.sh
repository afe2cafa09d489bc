#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# timeout: 1200
#
# Crashes of the real module. VDISK_KILLS and VDISK_ROUNDS make the runs longer.

# shellcheck source=../target-lib.sh
. "$(dirname "$0")/../target-lib.sh"

KILLS=${VDISK_KILLS:-2}
ROUNDS=${VDISK_ROUNDS:-15}

# In the guest, after round $1: brings checkpoints, snapshots and merges into the workload.
stir()
{
	case $(($1 % 12)) in
	4) message d checkpoint ;;
	7) message d snapshot create "s$RANDOM$1" ;;
	11) message d snapshot list | sed -n '/deleting=0/s/^name=\([^ ]*\).*/\1/p' |
		    xargs -rn1 dmsetup message d 0 snapshot delete ;;
	esac
}

# In the guest: checks what the last boot left, and writes until it is killed.
boot()
{
	local seed=$1 durable=$2

	modprobe dm-vdisk
	dmsetup create d --table "$(table 16 /dev/vda /dev/vdb)"
	dmsetup mknodes
	stamps verify /dev/mapper/d $((seed - 1)) "$durable"
	assert_has_status d health=ok detected=0
	[ "$seed" -le "$KILLS" ] || return 0

	blkdiscard --force /dev/mapper/d 2>/dev/null
	sync /dev/mapper/d
	for ((round = 0; ; round++)); do
		stir $round
		sleep 0.05
	done &
	stamps write /dev/mapper/d "$seed" 1000000
}

# guest FUNCTION ARGUMENTS VM-OPTION...
guest()
{
	vm --env "PATH=$PATH" --env "KILLS=$KILLS" "${@:3}" bash -euc \
	   "$(declare -f table message has_status assert_has_status fail stir mark "$1"); $1 $2"
}

test_killing_QEMU_in_the_middle_of_writes_loses_nothing_flushed()
{
	local seed durable=0

	need_programs
	vdiskctl create --size 16M --capacity 128M a b
	for ((seed = 1; seed <= KILLS; seed++)); do
		guest boot "$seed $durable" --disk file=a --disk file=b \
		      --kill-on "durable $((10 + seed * 37 % 50))" >output
		durable=$(sed -n 's/^durable //p' output | sort -n | tail -n 1)
		assert_ge "$durable" 10 "the last durable round"
		vdiskctl check a b
	done
	guest boot "$seed $durable" --disk file=a --disk file=b
	note "$KILLS kills"
}

mark()
{
	message log mark "$1"
	stir "$1"
}

# In the guest: runs the workload on a device whose writes are logged.
record()
{
	modprobe -a dm-vdisk dm-log-writes
	dmsetup create log --table "0 $(blockdev --getsz /dev/vda) log-writes /dev/vda /dev/vdb"
	dmsetup mknodes
	dmsetup create d --table "$(table 16 /dev/mapper/log)"
	dmsetup mknodes
	echo "$(declare -f message stir mark); mark \$1" >/tmp/mark
	stamps write /dev/mapper/d 1 "$1" "bash -e /tmp/mark" >/dev/null
	dmsetup remove d
	dmsetup remove log
}

test_every_flush_of_a_logged_run_leaves_a_sound_store()
{
	local checks

	need_programs
	vdiskctl create --size 16M --copies 2 --capacity 128M device
	cp --sparse=always device replayed
	guest record "$ROUNDS" --disk file=device --disk "$((64 + 4 * ROUNDS))M,file=log"
	cat >judge <<-'END'
		vdiskctl check replayed >&2
		rm -f disk.raw
		vdiskctl export --output disk.raw replayed >&2
		stamps verify disk.raw 1 "$1"
		echo "$1" >last-mark
	END
	checks=$(replay-writes log replayed "sh -e judge")
	assert_eq "$(<last-mark)" "$ROUNDS" "the last mark"
	assert_ge "$checks" $((2 * ROUNDS)) "the number of checks"
	# The judge does notice a lost round.
	assert_fails "was durable" stamps verify disk.raw 1 $((ROUNDS + 1))
	note "$checks flushes, FUA writes and marks checked"
}

run_tests "$@"
