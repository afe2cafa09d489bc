#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# What "make deps" does where apt is missing, or does not know a package.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"

# Makes a checkout whose group "some" has the given lines.
checkout_needing()
{
	mkdir scripts
	cp "$TOP"/scripts/{deps,lib.sh} scripts
	printf '%s\n' '[some]' "$@" >scripts/packages.txt
}

test_what_is_looked_for_on_other_distributions_is_what_the_packages_provide()
{
	"$TOP/scripts/deps" --check build guest campaign test
}

test_without_apt_only_what_is_missing_is_named()
{
	local output

	checkout_needing make 'libc6-dev stdio.h' 'uuid-dev uuid.pc' \
		absent 'one-dev absent.h' 'two-dev absent.pc'
	mkdir bin
	type -P awk cc dirname grep make pkg-config realpath sort | xargs ln -st bin
	assert_fails "your distribution's tools" env PATH="$PWD/bin" scripts/deps some
	assert_eq "$(grep -o '[^ ]* is missing;.*' <<<"$output")" "$(
		printf '%s is missing; Debian has it in %s\n' absent absent absent.h one-dev absent.pc two-dev)"
}

test_a_package_that_apt_does_not_know_is_named_and_the_others_are_installed()
{
	checkout_needing known unknown 'renamed make'
	mkdir bin
	printf '#!/bin/sh\necho "$*" >>calls\n' >bin/apt-get
	printf '#!/bin/sh\necho known\n' >bin/apt-cache
	printf '#!/bin/sh\nexec "$@"\n' >bin/sudo
	chmod +x bin/*
	assert_fails '^deps: installing known.deps: unknown is missing; [^;]*$' \
		env PATH="$PWD/bin:$PATH" scripts/deps some
	assert_match "$(tail -n 1 calls)" 'install .* known$'
}

run_tests "$@"
