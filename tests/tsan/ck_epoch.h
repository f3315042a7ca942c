/* See ck_pr.h. A poll is compiled into the library, so the sanitizer does not see it read the others'
 * records. */
#pragma once
#pragma GCC system_header

#include_next <ck_epoch.h>

/* It reads them again, between the library's verdict on what may be freed and the freeing. */
static inline bool ck_epoch_poll_visibly(ck_epoch_record_t *record)
{
    ck_stack_t due = CK_STACK_INITIALIZER;
    ck_stack_entry_t *link, *next;
    bool has_advanced = ck_epoch_poll_deferred(record, &due);

    if (CK_STACK_ISEMPTY(&due))
        return has_advanced;
    CK_STACK_FOREACH(&record->global->records, link)
    {
        ck_epoch_record_t *other = (void *)((char *)link - offsetof(ck_epoch_record_t, record_next));
        (void)ck_pr_load_uint(&other->active);
    }
    CK_STACK_FOREACH_SAFE(&due, link, next)
    {
        ck_epoch_entry_t *entry = (void *)((char *)link - offsetof(ck_epoch_entry_t, stack_entry));
        entry->function(entry);
    }
    return has_advanced;
}

#define ck_epoch_poll ck_epoch_poll_visibly
