// SPDX-License-Identifier: GPL-2.0
#include "cli.h"

const struct command *const *commands;

const struct command_option json_options[] = {
	{ "json", NULL, "Report as JSON" },
	{}
};

const struct command_option yes_options[] = {
	{ "yes", NULL, "Do not ask for confirmation" },
	{}
};

const char *second_word(const struct command *command, const char *family)
{
	const char *rest = after_prefix(command->name, family);

	return rest && *rest == ' ' ? rest + 1 : NULL;
}

const struct command *find_command(int argc, char **argv, int *used)
{
	for (const struct command *const *command = commands; argc > 0 && *command; command++) {
		const char *second = second_word(*command, argv[0]);

		*used = second ? 2 : 1;
		if (second ? argc > 1 && streq(second, argv[1]) : streq((*command)->name, argv[0]))
			return *command;
	}
	return NULL;
}

const struct command_option *nth_option(const struct command *command, unsigned int index)
{
	for (unsigned int i = 0; i < MAX_OPTION_LISTS && command->options[i]; i++) {
		const struct command_option *option;

		for (option = command->options[i]; option->name; option++)
			if (!index--)
				return option;
	}
	return NULL;
}

const struct command_option *find_option(const struct command *command, const char *name)
{
	const struct command_option *option;

	for (unsigned int i = 0; (option = nth_option(command, i)); i++)
		if (streq(option->name, name))
			break;
	return option;
}

const char *arg_nth(const struct args *args, const char *name, unsigned int index)
{
	for (unsigned int i = 0; i < args->nr_given; i++)
		if (streq(args->given[i].option->name, name) && !index--)
			return args->given[i].value;
	return NULL;
}

const char *arg_string(const struct args *args, const char *name)
{
	for (unsigned int i = args->nr_given; i--;)
		if (streq(args->given[i].option->name, name))
			return args->given[i].value;
	return NULL;
}

bool arg_given(const struct args *args, const char *name)
{
	return arg_string(args, name);
}

u64 arg_size(const struct args *args, const char *name, u64 fallback)
{
	const char *text = arg_string(args, name);

	if (text && !parse_size(text, &fallback))
		die_usage("--%s: '%s' is not a size such as 512M, 10G or 1.5T", name, text);
	return fallback;
}

u64 arg_milliseconds(const struct args *args, const char *name, u64 fallback)
{
	const char *text = arg_string(args, name);

	if (text && !parse_milliseconds(text, &fallback))
		die_usage("--%s: '%s' is not a time such as 500ms, 30s or 10min", name, text);
	return fallback;
}

u64 arg_number(const struct args *args, const char *name, u64 min, u64 max, u64 fallback)
{
	const char *text = arg_string(args, name);

	if (text && (!parse_number(text, &fallback) || fallback < min || fallback > max))
		die_usage("--%s: '%s' is not a number from %llu to %llu", name, text, min, max);
	return fallback;
}

int arg_choice(const struct args *args, const char *name, int fallback)
{
	const char *text = arg_string(args, name);
	struct words choices;
	int index;

	if (!text)
		return fallback;
	choices = words_split(find_option(args->command, name)->value, "|");
	for (index = choices.count - 1; index >= 0; index--)
		if (!strcasecmp(text, choices.list[index]))
			break;
	if (index < 0)
		die_usage("--%s: '%s' is not one of %s", name, text, words_join(&choices, ", "));
	words_free(&choices);
	return index;
}

char *arg_choice_word(const struct args *args, const char *name)
{
	int index = arg_choice(args, name, -1);
	struct words choices;
	char *word;

	if (index < 0)
		return NULL;
	choices = words_split(find_option(args->command, name)->value, "|");
	word = xstrdup(choices.list[index]);
	words_free(&choices);
	return word;
}

void refuse_options(const struct args *args, const struct command_option *list, const char *reason)
{
	for (; list->name; list++)
		if (arg_given(args, list->name))
			die_usage("--%s: %s", list->name, reason);
}

void confirm(const struct args *args, const char *format, ...)
{
	char answer[16] = "", *question;
	va_list ap;

	if (arg_given(args, "yes"))
		return;
	va_start(ap, format);
	question = xvasprintf(format, ap);
	va_end(ap);
	if (!isatty(STDIN_FILENO))
		die("%s; agree to that with --yes", question);
	put_escaped(question, stderr);
	fputs(". Go on? [y/N] ", stderr);
	free(question);
	if (fgets(answer, sizeof(answer), stdin))
		answer[strcspn(answer, " \r\n")] = '\0';
	if (strcasecmp(answer, "y") && strcasecmp(answer, "yes"))
		die("not confirmed; nothing was changed");
}
