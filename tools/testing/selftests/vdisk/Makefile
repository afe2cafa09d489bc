# SPDX-License-Identifier: GPL-2.0
#
# "make run_tests" runs the kselftests on this machine, which must have the
# module. The top-level "make test" runs them in guests instead.

TEST_PROGS := $(wildcard guest/*.sh)
TEST_FILES := $(wildcard *.sh) images programs stored

ifneq ($(wildcard ../lib.mk),)
include ../lib.mk
else
.PHONY: run_tests
run_tests:
	@status=0; for test in $(TEST_PROGS); do \
		echo "# $$test"; bash $$test || status=1; \
	done; exit $$status
endif
