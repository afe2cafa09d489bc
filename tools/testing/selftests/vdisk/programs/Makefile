# SPDX-License-Identifier: GPL-2.0
#
# Programs that the shell tests run. They go to build/programs.

OUT := ../../../../../build/programs

CFLAGS += -O2 -Wall -Wextra -Werror -D_GNU_SOURCE
LDLIBS += -laio -pthread

.PHONY: all
all: $(patsubst %.c,$(OUT)/%,$(wildcard *.c))

$(OUT)/%: %.c
	@mkdir -p $(OUT)
	$(CC) $(CFLAGS) -o $@.$$$$ $< $(LDLIBS) && mv $@.$$$$ $@
