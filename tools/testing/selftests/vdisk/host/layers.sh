#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# The check that keeps each layer from using those above it.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

STORE=drivers/md/dm-vdisk/store

# The objects are copied too, so that only what a test changes is compiled again.
copy_tree()
{
	(cd "$TOP" && cp -a --parents drivers/md/dm-vdisk tools/vdiskctl build/vdiskctl "$OLDPWD")
}

refused()
{
	assert_fails "$1" "$TOP/scripts/check-layers" "$PWD"
}

test_an_upward_include_is_refused()
{
	copy_tree
	"$TOP/scripts/check-layers" "$PWD"
	echo '#include "../maps/maps.h"' >>$STORE/space/trim.c
	echo '#include <disk/disk.h>' >>tools/vdiskctl/host/loop.c
	refused "space/trim.c: includes $STORE/maps/maps.h, which is in a higher layer"
	assert_match "$output" "host/loop.c: includes tools/vdiskctl/disk/disk.h"
}

test_an_upward_call_is_refused_without_an_include()
{
	copy_tree
	echo 'int vd_checkpoint(void *commit); void *sneak = vd_checkpoint;' >>$STORE/maps/dirty.c
	refused "maps/dirty.c: uses vd_checkpoint of $STORE/commit/checkpoint.c"
}

test_a_directory_that_is_no_layer_is_refused()
{
	copy_tree
	mkdir $STORE/misc
	echo '#include "../store.h"' >$STORE/misc/misc.h
	refused "$STORE/misc: is not a layer"
}

run_tests "$@"
