// SPDX-License-Identifier: GPL-2.0
#include "disk.h"

const struct command_option pace_options[] = {
	{ "pace", "adaptive|none", "Yield to the guest (the default), or never pause" },
	{ "threshold", "LIMIT",
	  "Pause above this guest load: a share of the average (0.3), or 50M" },
	{ "pause-time", "TIME", "Length of each pause for --threshold; 1s by default" },
	{ "pause-limit", "TIME",
	  "Stop pausing when the pauses add up to this time; 10min by default" },
	{ "speed", "SIZE", "Limit the job to this many bytes per second" },
	{}
};

static u64 parse_rate(const char *option, const char *text)
{
	size_t length = strlen(text);
	bool per_second = length > 2 && streq(text + length - 2, "/s");
	char *size = xasprintf("%.*s", (int)length - 2 * per_second, text);
	u64 rate;

	if (!parse_size(size, &rate) || !rate)
		die_usage("--%s: '%s' is not a rate such as 50M%s", option, text,
			  streq(option, "threshold") ? ", nor a share up to 1" : "");
	free(size);
	return rate;
}

static char *threshold_words(const char *text)
{
	char *end;
	double share = strtod(text, &end);

	if (!*end && share >= 1e-6 && share <= 1)
		return xasprintf("share %.0f", share * 1e6);
	return xasprintf("rate %llu", parse_rate("threshold", text));
}

char *pace_words(const struct args *args)
{
	const char *threshold = arg_string(args, "threshold"), *speed = arg_string(args, "speed");
	struct words words = {};
	char *text;

	if (threshold && arg_given(args, "pace"))
		die_usage("--threshold: selects its own pace, and cannot be combined with --pace");
	if (!threshold && (arg_given(args, "pause-time") || arg_given(args, "pause-limit")))
		die_usage("--pause-time and --pause-limit need --threshold");
	if (threshold)
		words_add(&words, threshold_words(threshold));
	if (arg_given(args, "pace"))
		words_add(&words, xstrdup(arg_choice(args, "pace", 0) ? "none" : "adaptive"));
	if (arg_given(args, "pause-time"))
		words_add(&words, xasprintf("pause_ms %llu",
					    arg_milliseconds(args, "pause-time", 0)));
	if (arg_given(args, "pause-limit"))
		words_add(&words, xasprintf("pause_limit %llu",
					    DIV_ROUND_UP(arg_milliseconds(args, "pause-limit", 0),
							 1000)));
	if (speed)
		words_add(&words, xasprintf("speed %llu", parse_rate("speed", speed)));
	text = words_join(&words, " ");
	words_free(&words);
	return text;
}
