#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
# timeout: 2400
#
# A guest writes to ext4 and replicates it by ten increments, while the pipe is cut and the power
# is cut at random. Both stores are open. VDISK_SEED repeats the choices, but not the timing.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

readonly LAST=10

# In the guest.
keep_writing()
{
	while :; do
		head -c $((RANDOM * 24)) /dev/urandom >"/mnt/file-$((RANDOM % 48))"
		rm -f "/mnt/file-$((RANDOM % 48))"
		sleep 0.2
	done
}

has()
{
	vdiskctl snapshot list --quick --json --disk main "$1" 2>/dev/null | grep -q "\"s$2\""
}

# In the guest: sends the snapshot, through a pipe that is cut after a random number of bytes.
try_to_send()
{
	local since=() cut=$((RANDOM % 2 && $2 < 3 ? RANDOM * 100 : 1 << 30))

	[ "$1" = 0 ] || since=(--since "s$(($1 - 1))")
	echo "sending s$1"
	vdiskctl send --resume "$(vdiskctl receive --token pool)" --snapshot "s$1" "${since[@]}" d |
		head -c $cut | vdiskctl receive pool 2>&1
}

# In the guest: goes on from wherever the last boot got to.
replicate()
{
	local n try

	RANDOM=$1
	modprobe -a dm-vdisk ext4
	vdiskctl open d /dev/vda
	vdiskctl open --store pool /dev/vdb
	mount -o discard /dev/mapper/d /mnt
	keep_writing &
	for ((n = 0; n <= LAST; n++)); do
		has pool $n && continue
		sleep 1
		has d $n || vdiskctl snapshot create d "s$n"
		for ((try = 0; try < 4; try++)); do
			try_to_send $n $try && continue 2
		done
		return 1
	done
	echo replicated
}

test_ten_increments_arrive_whole_through_cut_pipes_and_power_cuts()
{
	local seed=${VDISK_SEED:-$RANDOM} kills=${VDISK_KILLS:-4} boot n guest

	note "VDISK_SEED=$seed"
	RANDOM=$seed
	mkdir tree
	noise 6M tree/first
	mke2fs -q -t ext4 -d tree ext4.raw 64M
	vdiskctl import --capacity 512M ext4.raw source >/dev/null
	vdiskctl create --empty --capacity 512M replica
	for ((boot = 0; boot <= kills; boot++)); do
		vm --env LAST=$LAST --pid-file pid --disk file=source --disk file=replica bash -ec \
		   "$(declare -f keep_writing has try_to_send replicate); replicate $RANDOM" >output-$boot &
		guest=$!
		if ((boot < kills)); then
			wait_until 600 grep -qE "sending s($((boot * 2))|[$((boot * 2))-9])" output-$boot
			sleep "$((RANDOM % 3)).$((RANDOM % 10))"
			kill -KILL "$(<pid)"
		fi
		wait $guest || ((boot < kills))
		vdiskctl check replica
	done
	grep -q replicated "output-$kills"
	note "$kills power cuts; $(cat output-* | grep -c 'cut short\|is empty') cut pipes, of which" \
	     "$(cat output-* | grep -c 'can go on from') left something to resume"

	for ((n = 0; n <= LAST; n++)); do
		vdiskctl export --force --snapshot "s$n" --output sent.raw source
		vdiskctl export --force --snapshot "s$n" --output received.raw replica
		cmp sent.raw received.raw
		e2fsck -fn received.raw
	done
	assert_json 'length == 1' vdiskctl disk list --json replica
}

run_tests "$@"
