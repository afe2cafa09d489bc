// SPDX-License-Identifier: GPL-2.0

#include <unistd.h>

#include "progress.h"
#include "units.h"

#define BAR_WIDTH	20
#define REDRAW_SECONDS	0.2

static bool on_screen;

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
	char bar[BAR_WIDTH + 1] = "";

	memset(bar, '#', share * BAR_WIDTH);
	/* Wrapping is off meanwhile, so that a narrow terminal does not scroll. */
	fprintf(stderr, "\r\033[?7l%s [%-*s] %3u%%  %s/s", progress->label, BAR_WIDTH, bar,
		(unsigned int)(share * 100), size_text(rate).s);
	if (rate >= 1 && share < 1)
		fprintf(stderr, "  %s left", duration_text((progress->total - done) / rate).s);
	fputs("\033[K\033[?7h", stderr);
	on_screen = true;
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

void progress_erase(void)
{
	if (on_screen)
		fputs("\r\033[K", stderr);
	on_screen = false;
}

void progress_end(struct progress *progress)
{
	progress->visible = false;
	progress_erase();
}
