#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Stored stores with many disks still read the same.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../stored/disks/content.sh
. "$SELFTESTS/stored/disks/content.sh"

# exports EXPECTED ARGUMENT...
exports()
{
	vdiskctl export --force --output out "${@:2}"
	cmp "$1" out
}

# has_its_disks [KEY-OPTION...] STORE
has_its_disks()
{
	vdiskctl check "$@"
	assert_json 'map(.name) == ["main", "left", "right", "other"] and .[3].quota == 2097152' \
		vdiskctl disk list --json "$@"
	exports last "$@"
	exports second --snapshot second "$@"
	exports first --disk left "$@"
	exports right --disk right "$@"
	exports other --disk other "$@"
}

test_stores_with_many_disks_are_sound_and_export_their_known_content()
{
	unpack_disks
	has_its_disks upgraded
	has_its_disks --key-file key encrypted

	# The last write does come from the log.
	destroy '.kind == "log"' upgraded
	truncate -s "$STORED_SIZE" zeros
	exports zeros --disk other upgraded
}

test_a_stored_union_still_finds_its_sources_beside_a_second_disk()
{
	tar --extract --file "$SELFTESTS/stored/records/format-1.tar.xz"
	printf %s "$STORED_KEY" >key
	vdiskctl disk create --key-file key --size 1M second on-union
	vdiskctl check --key-file key on-union
	vdiskctl export --key-file key --disk main --output union on-union
	write_text expected union 0
	debugfs -R "cat /file" union | cmp - expected
}

run_tests "$@"
