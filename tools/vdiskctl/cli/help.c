// SPDX-License-Identifier: GPL-2.0
#include "cli.h"

#define MAX_COMPARED	32

void help_overview(const char *family)
{
	printf("Usage: vdiskctl %s%sCOMMAND [OPTION...] [OPERAND...]\n\n", family ?: "",
	       family ? " " : "");
	for (const struct command *const *command = commands; *command; command++)
		if (!family || second_word(*command, family))
			printf("  %-18s %s\n", (*command)->name, (*command)->summary);
	puts("\nNAME is an open disk, as in /dev/mapper/NAME. DISK is a disk's name in its store.");
	puts("DEVICE is a block device or a file that holds a store.");
	puts("STORE is a NAME, or all of a store's DEVICEs, or UUID=uuid.");
	puts("'vdiskctl COMMAND --help' shows a command's options and an example.");
}

void help_command(const struct command *command)
{
	struct words lines = words_split(command->example, "\n");
	const struct command_option *option;

	printf("Usage: vdiskctl %s%s %s\n\n%s\n", command->name,
	       nth_option(command, 0) ? " [OPTION...]" : "", command->operands, command->summary);
	for (unsigned int i = 0; (option = nth_option(command, i)); i++) {
		int width;

		if (!i)
			puts("\nOptions:");
		width = printf("  --%s%s%s", option->name, option->value ? " " : "",
			       option->value ?: "");
		if (width > 26) {
			putchar('\n');
			width = 0;
		}
		printf("%*s%s\n", 28 - width, "", option->help);
	}
	puts("\nExample:");
	for (unsigned int i = 0; i < lines.count; i++)
		printf("  %s\n", lines.list[i]);
	words_free(&lines);
}

/* Prints @before as roff, and then @text so that it stays text. */
static void put_roff(const char *before, const char *text)
{
	printf("%s\\&", before);
	for (; *text; text++) {
		if (*text == '\\')
			fputs("\\e", stdout);
		else if (*text == '-')
			fputs("\\-", stdout);
		else if (*text == '\'')
			fputs("\\(aq", stdout);
		else
			printf(*text == '\n' ? "%c\\&" : "%c", *text);
	}
}

void help_roff(void)
{
	for (const struct command *const *command = commands; *command; command++) {
		const struct command_option *option;

		put_roff(".SS ", (*command)->name);
		put_roff(" ", (*command)->operands);
		put_roff("\n", (*command)->summary);
		for (unsigned int i = 0; (option = nth_option(*command, i)); i++) {
			put_roff("\n.TP\n\\fB\\-\\-", option->name);
			put_roff("\\fR \\fI", option->value ?: "");
			put_roff("\\fR\n", option->help);
		}
		put_roff("\n.PP\n.EX\n", (*command)->example);
		puts("\n.EE");
	}
}

static void complete_command(const char *family)
{
	for (const struct command *const *command = commands; *command; command++) {
		const char *name = family ? second_word(*command, family) : (*command)->name;

		if (name)
			printf("%.*s\n", (int)strcspn(name, " "), name);
	}
}

/* @kind is the name of an operand or of an option's value. */
static void complete_value(const char *kind)
{
	static const char *const paths[] = { "DEVICE", "FILE", "IMAGE", "SOURCE", "OLD", "NEW" };
	struct words choices = words_split(streq(kind, "STORE...") ? "NAME|FILE" : kind, "|[].");

	for (unsigned int i = 0; i < choices.count; i++) {
		const char *choice = choices.list[i];

		for (size_t j = 0; j < ARRAY_SIZE(paths); j++)
			if (streq(choice, paths[j]))
				choice = "FILE";
		if (streq(choice, "FILE") || streq(choice, "NAME") || streq(choice, "DISK") ||
		    choice[0] < 'A' || choice[0] > 'Z')
			puts(choice);
	}
	words_free(&choices);
}

void help_complete(int argc, char **argv)
{
	const struct command_option *option;
	const struct command *command;
	unsigned int position = 0;
	struct words operands;
	int used;

	command = find_command(argc - 1, argv, &used);
	if (!command) {
		if (argc <= 2)
			complete_command(argc == 2 ? argv[0] : NULL);
		return;
	}
	for (int i = used; i < argc - 1; i++) {
		option = after_prefix(argv[i], "--") ? find_option(command, argv[i] + 2) : NULL;
		if (option && option->value && ++i == argc - 1) {
			complete_value(option->value);
			return;
		}
		position += !option;
	}
	if (argv[argc - 1][0] == '-') {
		for (unsigned int i = 0; (option = nth_option(command, i)); i++)
			printf("--%s\n", option->name);
		puts("--help");
		return;
	}
	operands = words_split(command->operands, " ");
	if (position < operands.count)
		complete_value(operands.list[position]);
	else if (strstr(command->operands, "..."))
		complete_value(operands.list[operands.count - 1]);
	words_free(&operands);
}

/* Counts insertions, deletions, replacements, and swaps of two neighbours. */
static unsigned int edit_distance(const char *a, const char *b)
{
	size_t rows = strnlen(a, MAX_COMPARED), columns = strnlen(b, MAX_COMPARED);
	unsigned int cost[MAX_COMPARED + 1][MAX_COMPARED + 1];

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			unsigned int best = i + j;

			if (i && j) {
				best = min(cost[i - 1][j], cost[i][j - 1]) + 1;
				best = min(best, cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
			}
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				best = min(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = best;
		}
	}
	return cost[rows][columns];
}

const char *closest_word(const char *typed, const struct words *candidates)
{
	unsigned int best = strlen(typed) < 5 ? 2 : 3;
	const char *closest = NULL;

	for (unsigned int i = 0; i < candidates->count; i++) {
		const char *candidate = candidates->list[i];
		unsigned int distance = edit_distance(typed, candidate);

		if (strlen(typed) > 2 && after_prefix(candidate, typed))
			distance = min(distance, 1U);
		if (distance < best) {
			best = distance;
			closest = candidate;
		}
	}
	return closest;
}
