// SPDX-License-Identifier: GPL-2.0
/* "fault add", "fault list" and "fault clear". The target checks the rules. */
#include "commands.h"

#include "fault/pointers.h"

#define MILLION		1000000

static const struct command_option rule_options[] = {
	{ "effect", "error|set|zero|invert|lose|tear|misdirect|field", "What happens to the I/O" },
	{ "layer", "device|guest", "Act below the store's checks (the default), or above them" },
	{ "op", "LIST", "Any of read, write, flush, discard; the default depends on the effect" },
	{ "device", "DEVICE", "Only I/O to this device of the store" },
	{ "kind", "LIST", "Only I/O of these kinds: superblock, log, map, space, snapshots, data" },
	{ "copy", "0|1", "Only I/O to this copy" },
	{ "offset", "SIZE", "Only I/O that overlaps the range that starts at this offset" },
	{ "length", "SIZE", "The length of that range" },
	{ "up", "TIME", "How long the rule is inactive, alternating with --down" },
	{ "down", "TIME", "How long the rule is active, alternating with --up" },
	{ "count", "N", "End the rule after it has acted on N I/Os" },
	{ "probability", "P", "Act on this share of the I/Os: 0.25 or 25%" },
	{ "seed", "N", "Seed for the random choice that --probability makes" },
	{ "byte", "N", "For set, zero, invert: only this byte of every 4 KiB" },
	{ "value", "HEX", "For set: the byte to write; for field: its bytes, in on-disk order" },
	{ "keep", "SIZE", "For tear: how many bytes of the write arrive; 512 by default" },
	{ "to", "SIZE", "For misdirect: the offset that is written instead" },
	{ }
};

/* A comma would start another setting. */
static char *convert_list(const struct args *args, const char *option)
{
	char *list = xstrdup(arg_string(args, option));
	char *comma;

	while ((comma = strchr(list, ',')))
		*comma = '+';
	return list;
}

static char *convert_size(const struct args *args, const char *option)
{
	return xasprintf("%llu", arg_size(args, option, 0));
}

static char *convert_time(const struct args *args, const char *option)
{
	return xasprintf("%llu", arg_milliseconds(args, option, 0));
}

static char *convert_number(const struct args *args, const char *option)
{
	return xasprintf("%llu", arg_number(args, option, 0, U64_MAX, 0));
}

static char *convert_probability(const struct args *args, const char *option)
{
	const char *text = arg_string(args, option);
	char *end;
	double share = strtod(text, &end);

	if (streq(end, "%"))
		share /= 100;
	if (end == text || (*end && !streq(end, "%")) || !(share >= 0 && share <= 1))
		die_usage("--%s: '%s' is not a share such as 0.25 or 25%%", option, text);
	return xasprintf("%.0f", share * MILLION);
}

static char *convert_hex(const struct args *args, const char *option)
{
	const char *text = arg_string(args, option);
	const char *digits = after_prefix(text, "0x") ?: text;

	if (digits[strspn(digits, "0123456789abcdefABCDEF")])
		die_usage("--%s: '%s' is not bytes in hexadecimal, such as 00ff", option, text);
	return xstrdup(digits);
}

static char *convert_device(const struct args *args, const char *option)
{
	const char *name = mapper_name(args->operands[0]);
	const char *path = arg_string(args, option);
	struct table *table = mapper_table(name);
	dev_t number = table_device(table, path);

	if (!number)
		die("%s: not a device of %s; name one that 'vdiskctl status %s' shows", path, name,
		    name);
	table_free(table);
	return xstrdup(device_number_text(number).s);
}

static const struct {
	const char *option;
	char *(*convert)(const struct args *args, const char *option);
	const char *unit;	/* ends the setting's name, which is the option's otherwise */
} settings[] = {
	{ "effect", arg_choice_word },
	{ "layer", arg_choice_word },
	{ "op", convert_list },
	{ "device", convert_device },
	{ "kind", convert_list },
	{ "copy", arg_choice_word },
	{ "offset", convert_size },
	{ "length", convert_size },
	{ "up", convert_time, "_ms" },
	{ "down", convert_time, "_ms" },
	{ "count", convert_number },
	{ "probability", convert_probability },
	{ "seed", convert_number },
	{ "byte", convert_number },
	{ "value", convert_hex },
	{ "keep", convert_size },
	{ "to", convert_size },
};

/* NULL if no setting was given. */
static char *rule_from_options(const struct args *args)
{
	struct words words = { };
	char *rule;

	for (unsigned int i = 0; i < ARRAY_SIZE(settings); i++) {
		const char *option = settings[i].option;
		char *value;

		if (!arg_given(args, option))
			continue;
		value = settings[i].convert(args, option);
		words_add(&words, xasprintf("%s%s=%s", option, settings[i].unit ?: "", value));
		free(value);
	}
	rule = words.count ? words_join(&words, ",") : NULL;
	words_free(&words);
	return rule;
}

/* The rules of one command, which stand or fall together. */
struct added {
	const char *name;
	struct words ids;
};

static void take_back(void *context)
{
	const struct added *added = context;
	char *reply;

	for (unsigned int i = 0; i < added->ids.count; i++) {
		mapper_try_message(added->name, &reply, "fault clear %s", added->ids.list[i]);
		free(reply);
	}
}

static void add_rule(struct added *added, const char *rule)
{
	char *word = table_quote(rule);
	char *reply = mapper_message(added->name, "fault add %s", word);
	struct words words = words_split(reply, "\n");

	words_add(&added->ids, xstrdup(word_value(&words, "id")));
	words_free(&words);
	free(reply);
	free(word);
}

static struct words rules_for_pointer(const struct args *args, const char *name)
{
	struct mapper_info info;
	struct words rules;
	char *path;

	mapper_exists(name, &info);
	path = block_path(info.number);
	rules = pointer_rules(args, path);
	if (info.open_count)
		warning("%s: in use, so the pointer may be cached; mount it again to be sure", name);
	free(path);
	return rules;
}

static void print_rule(const struct words *words, struct json_object *list)
{
	struct json_object *object;

	if (!list) {
		print_line("%4s %10s %-6s %s", word_value(words, "id"), word_value(words, "fired"),
			   word_number(words, "ended") ? "ended" : "active", word_value(words, "rule"));
		return;
	}
	object = json_append_object(list);
	json_set_u64(object, "id", word_number(words, "id"));
	json_set_u64(object, "fired", word_number(words, "fired"));
	json_set_bool(object, "ended", word_number(words, "ended"));
	json_set_string(object, "rule", word_value(words, "rule"));
}

/* Prints the rules with these @ids, or all. */
static void print_rules(const struct args *args, const char *name, const struct words *ids)
{
	struct json_object *list = arg_given(args, "json") ? json_object_new_array() : NULL;
	char *reply = mapper_message(name, "fault list");
	struct words lines = words_split(reply, "\n");

	if (!list && lines.count)
		printf("%4s %10s %-6s %s\n", "ID", "FIRED", "STATE", "RULE");
	for (unsigned int i = 0; i < lines.count; i++) {
		struct words words = words_split(lines.list[i], " ");

		if (!ids || words_find(ids, word_value(&words, "id")) >= 0)
			print_rule(&words, list);
		words_free(&words);
	}
	if (list)
		json_print(list);
	words_free(&lines);
	free(reply);
}

static int run_add(const struct args *args)
{
	bool by_pointer = pointer_given(args);
	char *rule = rule_from_options(args);
	struct words rules = { };
	struct added added = { };

	if (by_pointer ? !!rule : !arg_given(args, "effect"))
		die_usage("give either --effect and its selectors, or --pointer and --target");
	added.name = mapper_name(args->operands[0]);
	if (by_pointer)
		rules = rules_for_pointer(args, added.name);
	else
		words_add(&rules, rule);

	undo_add(take_back, &added);
	for (unsigned int i = 0; i < rules.count; i++)
		add_rule(&added, rules.list[i]);
	undo_drop(&added);

	print_rules(args, added.name, &added.ids);
	words_free(&added.ids);
	words_free(&rules);
	return 0;
}

const struct command fault_add_command = {
	.name = "fault add",
	.operands = "NAME",
	.summary = "Break a disk on purpose; it must be open with --allow-faults",
	.example = "vdiskctl fault add --effect invert --kind data --copy 0 --probability 1% test\n"
		   "vdiskctl fault add --layer guest --effect error --up 9s --down 1s test\n"
		   "vdiskctl fault add --pointer block-bitmap --target inode-table test",
	.options = { rule_options, pointer_options, json_options },
	.run = run_add,
};

static int run_list(const struct args *args)
{
	print_rules(args, mapper_name(args->operands[0]), NULL);
	return 0;
}

const struct command fault_list_command = {
	.name = "fault list",
	.operands = "NAME",
	.summary = "List a disk's fault rules, and how often each has fired",
	.example = "vdiskctl fault list test",
	.options = { json_options },
	.run = run_list,
};

static const struct command_option clear_options[] = {
	{ "id", "ID", "Remove only the rule with this ID" },
	{ }
};

static int run_clear(const struct args *args)
{
	u64 id = arg_number(args, "id", 1, U64_MAX, 0);
	const char *name = mapper_name(args->operands[0]);

	free(id ? mapper_message(name, "fault clear %llu", id) : mapper_message(name, "fault clear"));
	return 0;
}

const struct command fault_clear_command = {
	.name = "fault clear",
	.operands = "NAME",
	.summary = "Remove a disk's fault rules; any damage that they have written remains",
	.example = "vdiskctl fault clear test",
	.options = { clear_options },
	.run = run_clear,
};
