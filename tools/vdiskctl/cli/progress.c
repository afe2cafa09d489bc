// SPDX-License-Identifier: GPL-2.0
#include "cli.h"

#define BAR_WIDTH	20
#define REDRAW_SECONDS	0.2

void progress_start(struct progress *progress, const char *label, u64 total)
{
	*progress = (struct progress){
		.label = label,
		.total = total,
		.visible = isatty(STDERR_FILENO) && !streq(getenv("TERM") ?: "", "dumb"),
	};
}

static void draw(const struct progress *progress, u64 done, double elapsed)
{
	double share = done < progress->total ? (double)done / progress->total : 1;
	double rate = (done - progress->first) / elapsed;
	char bar[BAR_WIDTH + 1] = "", left[64] = "", line[256];

	memset(bar, '#', share * BAR_WIDTH);
	if (rate >= 1 && share < 1)
		snprintf(left, sizeof(left), "  %s left",
			 duration_text((progress->total - done) / rate).s);
	snprintf(line, sizeof(line), "%s [%-*s] %3u%%  %s/s%s", progress->label, BAR_WIDTH, bar,
		 (unsigned int)(share * 100), size_text(rate).s, left);
	show_passing_line(line);
}

void progress_update(struct progress *progress, u64 done)
{
	double now;

	check_interrupt();
	if (!progress->visible)
		return;
	now = clock_seconds();
	if (!progress->begun || done < progress->first) {
		progress->begun = true;
		progress->first = done;
		progress->started = now;
		progress->drawn = now;
	} else if (now - progress->drawn >= REDRAW_SECONDS) {
		progress->drawn = now;
		draw(progress, done, now - progress->started);
	}
}

void progress_end(struct progress *progress)
{
	progress->visible = false;
	erase_passing_line();
}
