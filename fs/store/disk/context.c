#include "fs/store/disk/context.h"

#include <assert.h>
#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

#include "fs/store/disk/identity.h"

#define LOG_LINE_MAX (PATH_MAX + 256)

/* The pointer to an observer in the list, or else the NULL that ends the list. */
static struct store_observer **link_to(struct store *store, const struct store_observer *observer)
{
    struct store_observer **link = &store->observers;
    while (*link && *link != observer)
        link = &(*link)->next;
    return link;
}

void store_add_observer(struct store *store, struct store_observer *observer)
{
    struct store_observer **link = link_to(store, observer);
    assert(!*link);
    observer->next = NULL;
    *link = observer;
}

void store_remove_observer(struct store *store, struct store_observer *observer)
{
    struct store_observer **link = link_to(store, observer);
    if (*link)
        *link = observer->next;
}

void store_note_directory_change(struct store *store, const char *path)
{
    for (const struct store_observer *each = store->observers; each; each = each->next)
        if (each->directory_changed)
            each->directory_changed(each->context, path);
}

void store_note_all_changed(struct store *store)
{
    for (const struct store_observer *each = store->observers; each; each = each->next)
        if (each->all_changed)
            each->all_changed(each->context);
}

void store_note_activity(struct store *store)
{
    store->activity++;
    for (const struct store_observer *each = store->observers; each; each = each->next)
        if (each->activity)
            each->activity(each->context);
}

uint64_t store_new_id(struct store *store)
{
    return id_from(++store->last_id);
}

void store_log(const struct store *store, const char *format, ...)
{
    char line[LOG_LINE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (store->log)
        store->log(line);
}

const char *describe(int error)
{
    if (error == -EBADMSG)
        return "damaged; run 'densefs check'";
    if (error == -EMEDIUMTYPE)
        return "a plain file in the store; to take it in, move it out and copy it into the mount";
    if (error == -ENOLINK)
        return "a pack or codebook is missing; let any sync finish, then run 'densefs check'";
    if (error == -ENODEV)
        return "the store has been removed";
    return error == -EPROTO ? "it has a later format; upgrade densefs" : strerror(-error);
}

bool is_unreadable(int error)
{
    return error == -EBADMSG || error == -EPROTO || error == -EMEDIUMTYPE || error == -ENOLINK ||
           error == -EIO;
}
