// SPDX-License-Identifier: GPL-2.0
#include <limits.h>

#include "cli.h"

static bool asks_for_help(const char *word)
{
	return streq(word, "--help") || streq(word, "-h");
}

static __noreturn void exit_after_help(void)
{
	exit(fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS);
}

static __noreturn void refuse_unknown(const char *what, const char *typed,
				      const struct words *known)
{
	const char *closest = closest_word(typed, known);

	if (closest)
		die_usage("'%s' is not %s, did you mean '%s'?", typed, what, closest);
	die_usage("'%s' is not %s", typed, what);
}

static __noreturn void handle_no_command(int argc, char **argv, bool help)
{
	struct words family = {}, first_words = {};

	if (!argc || asks_for_help(argv[0])) {
		if (!argc && !help)
			die_usage("no command given");
		help_overview(NULL);
		exit_after_help();
	}
	for (const struct command *const *command = commands; *command; command++) {
		const char *name = (*command)->name, *second = second_word(*command, argv[0]);

		if (second)
			words_add(&family, xstrdup(second));
		words_add(&first_words, xasprintf("%.*s", (int)strcspn(name, " "), name));
	}
	if (!family.count)
		refuse_unknown("a command", argv[0], &first_words);
	if (argc == 1 ? help : asks_for_help(argv[1])) {
		help_overview(argv[0]);
		exit_after_help();
	}
	die_setup(argv[0], EXIT_FAILURE);
	if (argc == 1)
		die_usage("%s needs one of: %s", argv[0], words_join(&family, ", "));
	refuse_unknown(xasprintf("a %s command", argv[0]), argv[1], &family);
}

/*
 * Takes "--name", "--name=value" or "--name value", and returns how many words
 * that was. Unlike getopt_long(), it takes no abbreviations, which a later
 * option would break.
 */
static int parse_option(struct args *args, const char *word, const char *next)
{
	const char *equals = strchr(word, '=');
	char *typed = xasprintf("%.*s", (int)strcspn(word, "="), word);
	const struct command_option *option = NULL;

	if (after_prefix(typed, "--"))
		option = find_option(args->command, typed + 2);
	if (!option) {
		struct words known = {};

		for (unsigned int i = 0; (option = nth_option(args->command, i)); i++)
			words_add(&known, xasprintf("--%s", option->name));
		refuse_unknown("an option", typed, &known);
	}
	if (!option->value && equals)
		die_usage("%s takes no value", typed);
	if (option->value && !equals && !next)
		die_usage("%s needs a value (%s)", typed, option->value);
	free(typed);
	args->given[args->nr_given++] = (struct given_option){
		.option = option,
		.value = !option->value ? "" : equals ? equals + 1 : next,
	};
	return option->value && !equals ? 2 : 1;
}

static void check_operands(const struct args *args)
{
	struct words names = words_split(args->command->operands, " ");
	unsigned int most = strstr(args->command->operands, "...") ? UINT_MAX : names.count;
	unsigned int needed = 0;

	for (unsigned int i = 0; i < names.count; i++)
		if (!strpbrk(names.list[i], "[]") && needed++ == args->nr_operands)
			die_usage("%s: %.*s is missing", args->command->name,
				  (int)strcspn(names.list[i], "."), names.list[i]);
	if (args->nr_operands > most)
		die_usage("%s: '%s' is one operand too many", args->command->name,
			  args->operands[most]);
	for (unsigned int i = 0; i < args->nr_operands; i++)
		if (!args->operands[i][0])
			die_usage("%s: an operand is empty", args->command->name);
	words_free(&names);
}

void args_parse_for(struct args *args, const struct command *command, int argc, char **argv)
{
	bool help = false, options_ended = false;
	int i = 0;

	*args = (struct args){
		.command = command,
		.operands = xreallocarray(NULL, argc, sizeof(*args->operands)),
		.given = xreallocarray(NULL, argc, sizeof(*args->given)),
	};
	while (i < argc && !help) {
		if (options_ended || argv[i][0] != '-' || !argv[i][1]) {
			args->operands[args->nr_operands++] = argv[i++];
		} else if (streq(argv[i], "--")) {
			options_ended = true;
			i++;
		} else if (asks_for_help(argv[i])) {
			help = true;
		} else {
			i += parse_option(args, argv[i], i + 1 < argc ? argv[i + 1] : NULL);
		}
	}
	if (help) {
		help_command(args->command);
		exit_after_help();
	}
	check_operands(args);
}

void args_parse(struct args *args, int argc, char **argv)
{
	bool help = argc && streq(argv[0], "help");
	const struct command *command;
	int used;

	argc -= help;
	argv += help;
	command = find_command(argc, argv, &used);
	if (!command)
		handle_no_command(argc, argv, help);
	die_setup(command->name, command->failure_status ?: EXIT_FAILURE);
	if (help) {
		help_command(command);
		exit_after_help();
	}
	args_parse_for(args, command, argc - used, argv + used);
}
