// SPDX-License-Identifier: GPL-2.0
/*
 * Following an image to its parents. QEMU is shown one layer at a time, and is
 * told the format and the files of each, so it never follows a name by itself.
 */
#include "host/host.h"
#include "map.h"
#include "qcow2.h"
#include "vhd.h"
#include "vmdk.h"

/* The parentCID of a VMDK that has no parent. A few tools write 0. */
#define VMDK_NO_PARENT	0xffffffff

struct walk {
	struct layer *top;
	unsigned int allow;
	struct words *named;	/* gets each path before that is opened; or NULL */
};

static void add_file(struct layer *layer, char *path)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	struct image_file file = { .path = path };

	if (fd < 0 || fstat(fd, &file.stat))
		die("%s: %m; check the name", path);
	if (!S_ISREG(file.stat.st_mode) && !S_ISBLK(file.stat.st_mode))
		die("%s: is neither a file nor a block device; name a disk image", path);
	qemu_lock_out(fd, path);
	file.size = lseek(fd, 0, SEEK_END);
	close(fd);
	layer->files = xreallocarray(layer->files, layer->nr_files + 1, sizeof(file));
	layer->files[layer->nr_files++] = file;
}

/* Links are followed. A device node is outside wherever it lies. */
static bool lies_within(const char *path, const struct stat *status, const char *folder)
{
	char *real = realpath(path, NULL), *real_folder = realpath(folder, NULL);
	const char *rest = real && real_folder ? after_prefix(real, real_folder) : NULL;
	bool within = rest && (*rest == '/' || streq(real_folder, "/"));

	free(real);
	free(real_folder);
	return within && S_ISREG(status->st_mode);
}

/*
 * The path of the file that @layer names as its @role, or NULL for a URL. A name
 * with a colon is a URL only if there is no such file.
 */
static char *vet(const struct walk *walk, const struct layer *layer, const char *role,
		 const char *name, bool may_be_url)
{
	char *folder = folder_of(layer->path);
	char *path = xasprintf("%s%s", *name == '/' ? "" : folder, name);
	struct stat status;

	if (walk->named)
		words_add(walk->named, xstrdup(path));
	if (stat(path, &status)) {
		if (name[strcspn(name, ":/")] != ':')
			die("%s: its %s %s: %m; put the file back", layer->path, role, path);
		if (!may_be_url)
			die("%s: its %s '%s' is a URL or a missing file; %s", layer->path, role,
			    name, "only a parent can be a URL, with import --allow-protocols");
		free(path);
		path = NULL;
	} else if (!(walk->allow & ALLOW_OUTSIDE) && (!S_ISREG(layer->files[0].stat.st_mode) ||
						      !lies_within(path, &status, folder))) {
		die("%s: its %s %s is outside its folder; if you trust it, give --allow-outside",
		    layer->path, role, name);
	}
	free(folder);
	return path;
}

static void add_vmdk_extents(const struct walk *walk, struct layer *layer)
{
	struct words names = vmdk_extent_names(layer->path);

	for (unsigned int i = 0; i < names.count; i++) {
		add_file(layer, vet(walk, layer, "extent", names.list[i], false));
		if (vmdk_redirects(layer->files[i + 1].path))
			die("%s: its extent %s names further files; convert it with VMware's tools",
			    layer->path, names.list[i]);
	}
	words_free(&names);
}

static struct json_object *ask_qemu(const struct layer *layer, const char *name)
{
	struct json_object *info;
	struct helper helper;

	helper_start(&helper, layer->path, layer->format == FORMAT_UNKNOWN ?
		     ARGV("qemu-img", "info", "--output=json", "--", name) :
		     ARGV("qemu-img", "info", "--output=json", "-f", format_driver(layer->format),
			  "--", name));
	info = json_object_from_fd(fileno(helper.output));
	helper_finish(&helper, 0);
	if (!info)
		die("%s: qemu-img's description cannot be read; check the image with it",
		    layer->path);
	return info;
}

/* The layer's own file, and how to read it. */
static struct json_object *bare_node(const struct layer *layer)
{
	struct json_object *node = qemu_node(format_driver(layer->format), layer->path);

	if (layer->vhd_size_rule)
		json_set_string(node, "force_size_calc", layer->vhd_size_rule);
	return node;
}

static struct json_object *describe(const struct layer *layer)
{
	struct json_object *node = bare_node(layer);
	struct json_object *info;
	char *name;

	if (layer->format == FORMAT_QCOW2 && qcow2_has_data_file(layer->path))
		json_set_string(json_set_object(node, "data-file"), "driver", "null-co");
	name = qemu_name(node);
	info = ask_qemu(layer, name);
	free(name);
	return info;
}

static struct json_object *specifics(struct json_object *info)
{
	return json_get(json_get(info, "format-specific", json_type_object), "data",
			json_type_object);
}

static void place_vmdk_extents(struct layer *layer, struct json_object *info)
{
	struct json_object *extents = json_get(specifics(info), "extents", json_type_array);
	size_t i, count = extents ? json_object_array_length(extents) : 0;
	u64 start = 0;

	if (count != max(layer->nr_files - 1, 1U))
		die("%s: QEMU cannot read all of its extents; check its descriptor", layer->path);
	for (i = 0; i < count; i++) {
		struct json_object *extent = json_object_array_get_idx(extents, i);

		layer->files[layer->nr_files - count + i].start = start;
		start += json_get_u64(extent, "virtual-size");
		if (json_get_bool(extent, "compressed"))
			layer->compressed_vmdk = true;
	}
}

static void list_snapshots(struct layer *layer, struct json_object *info)
{
	struct json_object *snapshots = json_get(info, "snapshots", json_type_array);
	u64 *sizes;

	if (!snapshots)
		return;
	layer->nr_snapshots = json_object_array_length(snapshots);
	sizes = qcow2_snapshot_sizes(layer->path, layer->nr_snapshots, layer->size);
	layer->snapshots = xreallocarray(NULL, layer->nr_snapshots, sizeof(*layer->snapshots));
	for (unsigned int i = 0; i < layer->nr_snapshots; i++) {
		struct json_object *snapshot = json_object_array_get_idx(snapshots, i);

		layer->snapshots[i] = (struct image_snapshot) {
			.id = xstrdup(json_get_text(snapshot, "id")),
			.name = xstrdup(json_get_text(snapshot, "name")),
			.time = json_get_u64(snapshot, "date-sec"),
			.size = sizes[i],
		};
	}
	free(sizes);
}

static void measure_vhd(const struct walk *walk, struct layer *layer)
{
	struct vhd_size size = vhd_measure(layer->path, layer->files[0].size);

	layer->vhd_size = size.bytes;
	if (!(walk->allow & ALLOW_CUT_VHD))
		layer->vhd_size_rule = size.by_geometry ? "chs" : "current_size";
}

void layer_choose_vhd_size(struct layer *layer, u64 size)
{
	static const char *const rules[] = { "chs", "current_size" };

	for (size_t i = 0; i < ARRAY_SIZE(rules) && layer->size != size; i++) {
		struct json_object *info;

		layer->vhd_size_rule = rules[i];
		info = describe(layer);
		layer->size = json_get_u64(info, "virtual-size");
		json_object_put(info);
	}
}

/* Returns what qemu-img says about a local layer, or NULL if it is raw. */
static struct json_object *inspect(const struct walk *walk, struct layer *layer)
{
	struct json_object *info;

	if (layer->format == FORMAT_UNKNOWN)
		layer->format = S_ISBLK(layer->files[0].stat.st_mode) ? FORMAT_RAW :
									format_detect(layer->path);
	if (layer->format == FORMAT_RAW) {
		layer->size = round_up(layer->files[0].size, 512);
		return NULL;
	}
	if (layer->format == FORMAT_VHD)
		measure_vhd(walk, layer);
	if (layer->format == FORMAT_VMDK)
		add_vmdk_extents(walk, layer);

	info = describe(layer);
	if (json_get_bool(info, "encrypted"))
		die("%s: is encrypted; decrypt it with qemu-img convert first", layer->path);
	layer->size = json_get_u64(info, "virtual-size");
	list_snapshots(layer, info);
	if (layer->format == FORMAT_VMDK)
		place_vmdk_extents(layer, info);
	if (layer->format == FORMAT_QCOW2 && qcow2_has_data_file(layer->path))
		add_file(layer, vet(walk, layer, "data file",
				    json_get_text(specifics(info), "data-file"), false));
	return info;
}

static struct layer *new_layer(struct layer *child, char *path, enum image_format format)
{
	struct layer *layer = xzalloc(sizeof(*layer));

	layer->child = child;
	layer->path = path;
	layer->format = format;
	return layer;
}

static struct layer *remote_parent(struct layer *child, const char *url, enum image_format format)
{
	struct layer *layer = new_layer(child, xstrdup(url), format);
	struct json_object *info = ask_qemu(layer, url);

	layer->remote = true;
	layer->size = json_get_u64(info, "virtual-size");
	layer->format = format_by_name(json_get_text(info, "format"));
	if (layer->format == FORMAT_UNKNOWN)
		die("%s: its format is not supported; convert it with qemu-img", url);
	json_object_put(info);
	return layer;
}

static struct layer *find_parent(const struct walk *walk, struct layer *child,
				 struct json_object *info)
{
	const char *driver = json_get_string(info, "backing-filename-format");
	enum image_format format = driver ? format_by_name(driver) : FORMAT_UNKNOWN;
	const char *name = json_get_string(info, "backing-filename");
	u64 parent_id = json_get_u64(specifics(info), "parent-cid");
	struct layer *layer, *above;
	char *path;

	if (!name && parent_id && parent_id != VMDK_NO_PARENT)
		die("%s: holds only changes, and QEMU finds no name of its parent; %s", child->path,
		    "merge it with VMware's or VirtualBox's tools");
	if (!name)
		return NULL;
	if (driver && format == FORMAT_UNKNOWN)
		die("%s: its parent %s has the unsupported format %s; convert it with qemu-img",
		    child->path, name, driver);
	path = vet(walk, child, "parent", name, walk->allow & ALLOW_PROTOCOLS);
	if (!path)
		return remote_parent(child, name, format);

	layer = new_layer(child, path, format);
	add_file(layer, xstrdup(path));
	for (above = child; above; above = above->child)
		if (same_device(&above->files[0].stat, &layer->files[0].stat))
			die("%s: its parent %s leads back to it in a loop; use qemu-img rebase -u",
			    child->path, path);
	return layer;
}

static void follow(void *context)
{
	const struct walk *walk = context;
	struct layer *top = walk->top, *layer;
	unsigned int depth = 0;
	u64 expected_id = 0;

	add_file(top, xstrdup(top->path));
	for (layer = top; layer && !layer->remote; layer = layer->parent) {
		struct json_object *info = inspect(walk, layer);

		if (++depth > IMAGE_MAX_LAYERS)
			die("%s: has more than %u layers; merge some with qemu-img commit",
			    top->path, IMAGE_MAX_LAYERS);
		/* Only VMDK records which state of its parent a layer was made on. */
		if (layer->child && layer->child->format == FORMAT_VMDK &&
		    json_get_u64(specifics(info), "cid") != expected_id)
			die("%s: has changed since %s was made on it; put the original back",
			    layer->path, layer->child->path);
		expected_id = json_get_u64(specifics(info), "parent-cid");
		layer->parent = find_parent(walk, layer, info);
		json_object_put(info);
		check_interrupt();
	}
}

void chain_list_files(const char *path, enum image_format format, struct words *paths)
{
	struct walk walk = {
		.top = new_layer(NULL, absolute_path(path), format),
		.allow = ALLOW_OUTSIDE,
		.named = paths,
	};

	words_add(paths, xstrdup(walk.top->path));
	free(attempt(follow, &walk));
	chain_free(walk.top);
}

struct layer *chain_open(const char *path, enum image_format format, unsigned int allow)
{
	struct layer *top = new_layer(NULL, absolute_path(path), format), *layer;
	struct walk walk = { .top = top, .allow = allow };

	follow(&walk);
	if (!top->size)
		die("%s: is empty; name a disk image", top->path);
	if (top->size > VD_MAX_DISK_SIZE)
		die("%s: is larger than the largest disk, 4 PiB; shrink it", top->path);
	for (layer = top; layer && !layer->remote; layer = layer->parent) {
		for (unsigned int i = 0; i < layer->nr_files; i++)
			protect_input(layer->files[i].path);
		layer_map(layer);
	}
	return top;
}

void chain_free(struct layer *top)
{
	while (top) {
		struct layer *layer = top;
		unsigned int i;

		top = layer->parent;
		for (i = 0; i < layer->nr_files; i++)
			free(layer->files[i].path);
		for (i = 0; i < layer->nr_snapshots; i++) {
			free(layer->snapshots[i].id);
			free(layer->snapshots[i].name);
		}
		free(layer->files);
		free(layer->snapshots);
		free(layer->map.list);
		free(layer->path);
		free(layer);
	}
}

static struct json_object *layer_node(const struct layer *layer, bool with_parents)
{
	struct json_object *node = bare_node(layer);

	if (layer->format == FORMAT_QCOW2 && layer->nr_files > 1)
		json_object_object_add(node, "data-file", qemu_file(layer->files[1].path));
	if (layer->format != FORMAT_QCOW2 && layer->format != FORMAT_VMDK)
		return node;
	if (!layer->parent || !with_parents)
		json_object_object_add(node, "backing", NULL);
	else if (!layer->parent->remote)
		json_object_object_add(node, "backing", layer_node(layer->parent, true));
	return node;
}

char *layer_name(const struct layer *layer, bool with_parents)
{
	return layer->remote ? xstrdup(layer->path) : qemu_name(layer_node(layer, with_parents));
}

/* In QEMU's lists of options, a comma is written twice. */
static char *snapshot_option(const struct image_snapshot *snapshot)
{
	static const char prefix[] = "--load-snapshot=snapshot.id=";
	char *option = xzalloc(sizeof(prefix) + 2 * strlen(snapshot->id));
	char *end = stpcpy(option, prefix);
	const char *id;

	for (id = snapshot->id; *id; id++) {
		*end++ = *id;
		if (*id == ',')
			*end++ = ',';
	}
	return option;
}

void layer_serve(struct server *server, const struct layer *layer, bool with_parents,
		 const struct image_snapshot *snapshot, bool for_kernel)
{
	char *option = snapshot ? snapshot_option(snapshot) : NULL;
	char *name = layer_name(layer, with_parents);
	const char **arguments = ARGV(option, "--read-only", "-f", format_driver(layer->format),
				      "--", name);

	server_start(server, layer->path, arguments + !option, for_kernel);
	free(name);
	free(option);
}
