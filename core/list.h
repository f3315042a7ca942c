/* A doubly linked list whose links live in its items. Zeroed, it is empty. */
#pragma once

#include "core/base.h"

struct list_link {
    struct list_link *next, *previous;
};

struct list {
    struct list_link *first, *last;
    size_t count;
};

static inline void *list_item_at(struct list_link *link, size_t offset)
{
    return link ? (char *)link - offset : NULL;
}

/* The item that holds `link`, or NULL for none. */
#define LIST_ITEM(link, type, member) ((type *)list_item_at(link, offsetof(type, member)))

/* The body may remove `item`, and no other. */
#define LIST_FOR_EACH(item, list, type, member)                            \
    for (type *item = LIST_ITEM((list).first, type, member), *item##_next; \
         item && (item##_next = LIST_ITEM(item->member.next, type, member), true); item = item##_next)

static inline void list_append(struct list *list, struct list_link *link)
{
    *link = (struct list_link){.previous = list->last};
    *(list->last ? &list->last->next : &list->first) = link;
    list->last = link;
    list->count++;
}

static inline void list_remove(struct list *list, struct list_link *link)
{
    *(list->first == link ? &list->first : &link->previous->next) = link->next;
    *(list->last == link ? &list->last : &link->next->previous) = link->previous;
    list->count--;
}

static inline struct list_link *list_pop(struct list *list)
{
    struct list_link *first = list->first;

    if (first)
        list_remove(list, first);
    return first;
}

/* Moves every item of `more` to the end of `list`. */
static inline void list_join(struct list *list, struct list *more)
{
    if (!more->first)
        return;
    more->first->previous = list->last;
    *(list->last ? &list->last->next : &list->first) = more->first;
    list->last = more->last;
    list->count += more->count;
    *more = (struct list){0};
}

/* Moves every item to the list that it returns. */
static inline struct list list_take(struct list *list)
{
    struct list taken = *list;

    *list = (struct list){0};
    return taken;
}
