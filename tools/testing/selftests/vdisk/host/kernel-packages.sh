#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Which kernel the guests get from a package archive, also in the middle of an upload.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

# offer PACKAGE [DEPENDENCIES]
offer()
{
	printf 'Package: %s\nVersion: %s\nArchitecture: all\nDepends: %s\nDescription: -\n\n' \
		"$1" "${VERSION:-1}" "${2:-make}" >>Packages
}

offer_headers()
{
	offer "linux-headers-$1-amd64" "gcc, linux-headers-$1-common (= 1), linux-kbuild-$1"
	offer "linux-headers-$1-common"
}

# Asks for series $1 from an apt that knows only what was offered.
choose()
{
	mkdir -p etc/apt/{apt.conf,preferences,sources.list}.d var/lib/apt/lists/partial var/cache/apt
	echo "deb [trusted=yes] file:$PWD ./" >etc/apt/sources.list
	echo "Dir \"$PWD\"; APT::Sandbox::User \"$(id -un)\";" >apt.conf
	APT_CONFIG=$PWD/apt.conf apt-get -qq update
	APT_CONFIG=$PWD/apt.conf "$TOP/scripts/kernel-packages" "$1"
}

test_the_newest_whole_release_of_the_series_is_chosen()
{
	local release

	for release in 6.1.9 6.1.10 6.1.11-cloud 6.12.1; do
		offer_headers $release
		offer linux-kbuild-$release
		offer linux-image-$release-amd64
		offer linux-image-$release-amd64-unsigned
	done
	# One lacks its kbuild, and one its image.
	offer_headers 6.1.12
	offer linux-image-6.1.12-amd64
	offer_headers 6.1.13
	offer linux-kbuild-6.1.13
	assert_eq "$(choose 6.1)" "6.1.10-amd64 linux-image-6.1.10-amd64 $(
		echo linux-headers-6.1.10-{amd64,common} linux-kbuild-6.1.10)"
}

test_an_unsigned_image_serves_while_the_signed_one_has_no_headers()
{
	offer linux-image-6.12-amd64 linux-image-6.12.1-amd64
	offer linux-image-6.12.1-amd64
	assert_fails 'no Linux 6.12 with both an image and headers' choose 6.12

	offer_headers 6.12.2
	offer linux-kbuild-6.12.2
	offer linux-image-6.12.2-amd64-unsigned
	assert_match "$(choose 6.12)" '^6.12.2-amd64 linux-image-6.12.2-amd64-unsigned '
}

test_the_metapackage_names_the_newest_series_whose_image_may_be_split()
{
	local release

	for release in 6.12.1 7.10.2 7.10.3 8.0.1; do
		offer_headers $release
		offer linux-kbuild-$release
		offer linux-base-$release-amd64
		offer linux-modules-$release-amd64
		offer linux-binary-unsigned-$release-amd64
	done
	assert_fails 'does not offer the metapackage' choose newest

	VERSION=1 offer linux-image-amd64 "linux-image-6.12.1-amd64 (= 1)"
	VERSION=2 offer linux-image-amd64 "linux-base-amd64, linux-image-7.10.2-amd64 (= 1)"
	VERSION=3 offer linux-image-amd64 "linux-image-7.9.1-amd64 (= 1)"
	assert_eq "$(choose newest)" "7.10.3-amd64 linux-binary-unsigned-7.10.3-amd64 $(
		echo linux-headers-7.10.3-{amd64,common} linux-kbuild-7.10.3 \
		     linux-{modules,base}-7.10.3-amd64)"
}

run_tests "$@"
