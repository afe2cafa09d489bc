# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Reaching other Debian suites through the mirrors, proxies and credentials that the
# host's apt uses, without changing its sources. Includes lib.sh.

# shellcheck source=scripts/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

keyring=/usr/share/keyrings/debian-archive-keyring.gpg

# A new machine has no package lists, or lists whose kernels left the archive.
refresh_lists()
{
	command -v apt-get >/dev/null || die "this needs apt; use Debian, or a chroot of it"
	find /var/lib/apt/lists -name '*_Packages*' -ctime -1 2>/dev/null | grep -q . || apt_update
}

# Prints where the host's apt gets the archive with label $1, if it does.
mirror_of()
{
	# shellcheck disable=SC2016 # a variable of apt's
	apt-get indextargets --format '$(REPO_URI)' "Label: $1" 'Identifier: Packages' | sed -n 1p
}

# debian_sources SUITE...: prints their lines for sources.list. $component may name a
# part of the archive to use beside main.
debian_sources()
{
	local main=${VDISK_MIRROR:-$(mirror_of Debian)} security suite

	security=$(mirror_of Debian-Security)
	[ -n "$main" ] || die "apt has no Debian archive among its sources; name one in VDISK_MIRROR"
	for suite; do
		echo "deb [signed-by=$keyring] $main $suite main${component:+ $component}"
		[[ -z $security || $suite = *-backports ]] ||
			echo "deb [signed-by=$keyring] $security $suite-security main"
	done
}

# use_suites SUITE...: from now on apt knows only these, and nothing as installed.
# Its state is in apt/. $foreign_arch may name a second architecture.
use_suites()
{
	local state=$PWD/apt

	mkdir -p "$state"/{lists/partial,cache,none}
	debian_sources "$@" >"$state/sources.list"
	cat >"$state/apt.conf" <<-EOF
		Dir::Etc::SourceList "$state/sources.list";
		Dir::Etc::SourceParts "$state/none";
		Dir::Etc::Preferences "$state/none/preferences";
		Dir::Etc::PreferencesParts "$state/none";
		Dir::State::Lists "$state/lists";
		Dir::State::Status "/dev/null";
		Dir::Cache "$state/cache";
		APT::Architectures "amd64${foreign_arch:+,$foreign_arch}";
		APT::Sandbox::User "$(id -un)";
		Acquire::Languages "none";
	EOF
	export APT_CONFIG=$state/apt.conf
	# Only the host's lists may set off its hooks, and clearing those must come last.
	echo '#clear APT::Update;' >"$state/last.conf"
	apt-get -qq -c "$state/last.conf" --error-on=any update ||
		die "cannot get the package lists of $*"
}

# Whether apt can fetch package $1.
is_offered()
{
	[ -n "$(apt-cache madison "$1")" ]
}

# Prints these packages and all that they depend on. Needs use_suites.
with_dependencies()
{
	apt-get --simulate --no-install-recommends install "$@" | awk '$1 == "Inst" { print $2 }'
}

# unpack DIRECTORY PACKAGE...
unpack()
{
	local deb

	apt-get -qq -o APT::Sandbox::User="$(id -un)" download "${@:2}" ||
		die "the download failed; run apt-get update and try again"
	for deb in *.deb; do
		dpkg -x "$deb" "$1"
		rm "$deb"
	done
}

# bootstrap SUITE DIRECTORY [MMDEBSTRAP-OPTION...]: installs a small Debian. Needs root.
bootstrap()
{
	local sources settings

	refresh_lists
	sources=$(debian_sources "$1")
	settings=$(apt-config dump Acquire | grep -E '^Acquire::(https?|ftp|Check-)' || true)
	# shellcheck disable=SC2016 # mmdebstrap gives its hooks the root as $1
	mmdebstrap --quiet --variant=apt --dpkgopt=force-unsafe-io ${settings:+"--aptopt=$settings"} \
		--setup-hook='[ ! -d /etc/apt/mirrors ] || cp -r /etc/apt/mirrors "$1/etc/apt"' \
		"${@:3}" "$1" "$2" - <<<"$sources"
}
