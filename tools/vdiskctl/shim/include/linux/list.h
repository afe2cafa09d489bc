/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_LIST_H
#define SHIM_LINUX_LIST_H

#include <linux/kernel.h>

struct list_head {
	struct list_head *next, *prev;
};

#define LIST_HEAD_INIT(name)	{ .next = &(name), .prev = &(name) }
#undef LIST_HEAD		/* <sys/queue.h> has another */
#define LIST_HEAD(name)		struct list_head name = LIST_HEAD_INIT(name)

static inline void shim_list_join(struct list_head *left, struct list_head *right)
{
	left->next = right;
	right->prev = left;
}

static inline void INIT_LIST_HEAD(struct list_head *list)
{
	shim_list_join(list, list);
}

static inline bool list_empty(const struct list_head *list)
{
	return list->next == list;
}

static inline void list_add(struct list_head *item, struct list_head *after)
{
	shim_list_join(item, after->next);
	shim_list_join(after, item);
}

static inline void list_add_tail(struct list_head *item, struct list_head *list)
{
	list_add(item, list->prev);
}

static inline void list_del(struct list_head *item)
{
	shim_list_join(item->prev, item->next);
	*item = (struct list_head){};
}

static inline void list_del_init(struct list_head *item)
{
	list_del(item);
	INIT_LIST_HEAD(item);
}

static inline void list_move_tail(struct list_head *item, struct list_head *list)
{
	list_del(item);
	list_add_tail(item, list);
}

static inline void list_splice_init(struct list_head *from, struct list_head *after)
{
	if (list_empty(from))
		return;
	shim_list_join(from->prev, after->next);
	shim_list_join(after, from->next);
	INIT_LIST_HEAD(from);
}

static inline bool list_is_last(const struct list_head *item, const struct list_head *list)
{
	return item->next == list;
}

static inline bool list_is_singular(const struct list_head *list)
{
	return !list_empty(list) && list_is_last(list->next, list);
}

#define list_entry				container_of
#define list_first_entry(list, type, field)	list_entry((list)->next, type, field)
#define list_last_entry(list, type, field)	list_entry((list)->prev, type, field)
#define list_next_entry(at, field)		list_first_entry(&(at)->field, typeof(*(at)), field)
#define list_prev_entry(at, field)		list_last_entry(&(at)->field, typeof(*(at)), field)
#define list_first_entry_or_null(list, type, field) \
	(list_empty(list) ? NULL : list_first_entry(list, type, field))

#define list_for_each_entry(at, list, field)					\
	for (at = list_first_entry(list, typeof(*at), field); &at->field != (list);	\
	     at = list_next_entry(at, field))

#define list_for_each_entry_reverse(at, list, field)				\
	for (at = list_last_entry(list, typeof(*at), field); &at->field != (list);	\
	     at = list_prev_entry(at, field))

#define list_for_each_entry_safe(at, ahead, list, field)			\
	for (at = list_first_entry(list, typeof(*at), field);			\
	     &at->field != (list) && (ahead = list_next_entry(at, field), true); at = ahead)

struct hlist_node {
	struct hlist_node *next, **pprev;
};

struct hlist_head {
	struct hlist_node *first;
};

#define INIT_HLIST_NODE(item)	(*(item) = (struct hlist_node){})

static inline void hlist_add_head(struct hlist_node *item, struct hlist_head *list)
{
	*item = (struct hlist_node){ .next = list->first, .pprev = &list->first };
	if (item->next)
		item->next->pprev = &item->next;
	list->first = item;
}

static inline void hlist_del(struct hlist_node *item)
{
	if (item->next)
		item->next->pprev = item->pprev;
	*item->pprev = item->next;
	INIT_HLIST_NODE(item);
}

#define hlist_entry container_of
#define SHIM_HLIST_OWNER(item, at, field) ((item) ? hlist_entry(item, typeof(*at), field) : NULL)

#define hlist_for_each_entry(at, list, field)					\
	for (at = SHIM_HLIST_OWNER((list)->first, at, field); at;		\
	     at = SHIM_HLIST_OWNER(at->field.next, at, field))

#define hlist_for_each_entry_safe(at, ahead, list, field)			\
	for (ahead = (list)->first;						\
	     (at = SHIM_HLIST_OWNER(ahead, at, field)) && (ahead = ahead->next, true);)

#endif
