#include "fs/bulk/links.h"

#include <search.h>
#include <stdlib.h>

struct alias {
    struct alias *next;
    char path[];
};

struct linked {
    dev_t device;
    ino_t inode;
    struct alias *first; /* the later names follow it */
    bool missing;
};

static int compare_linked(const void *left, const void *right)
{
    const struct linked *a = left, *b = right;
    if (a->inode != b->inode)
        return a->inode < b->inode ? -1 : 1;
    return (a->device > b->device) - (a->device < b->device);
}

static struct linked *find_linked(struct links *links, const struct stat *file)
{
    struct linked key = {.device = file->st_dev, .inode = file->st_ino};
    struct linked **found = tfind(&key, &links->files, compare_linked);
    return found ? *found : NULL;
}

static int claim_locked(struct links *links, const struct stat *file, struct alias *alias)
{
    struct linked *linked = find_linked(links, file);
    if (linked) {
        if (alias) {
            alias->next = linked->first->next;
            linked->first->next = alias;
        }
        return 0;
    }
    linked = malloc(sizeof *linked);
    if (linked)
        *linked = (struct linked){file->st_dev, file->st_ino, alias, false};
    if (linked && tsearch(linked, &links->files, compare_linked))
        return 1; /* NOLINT(clang-analyzer-unix.Malloc): the tree owns it */
    free(linked);
    free(alias);
    return -ENOMEM;
}

int links_claim(struct links *links, const struct stat *file, const char *path)
{
    if (file->st_nlink < 2)
        return 1;
    struct alias *alias = NULL;
    if (path) {
        alias = calloc(1, sizeof *alias + strlen(path) + 1);
        if (!alias)
            return -ENOMEM;
        memcpy(alias->path, path, strlen(path) + 1);
    }
    pthread_mutex_lock(&links->lock);
    int result = claim_locked(links, file, alias);
    pthread_mutex_unlock(&links->lock);
    return result; /* NOLINT(clang-analyzer-unix.Malloc): the tree owns it */
}

void links_disown(struct links *links, const struct stat *file)
{
    pthread_mutex_lock(&links->lock);
    struct linked *linked = find_linked(links, file);
    if (linked)
        linked->missing = true;
    pthread_mutex_unlock(&links->lock);
}

int links_each(struct links *links, struct job *job,
               int (*link)(void *context, const char *first, const char *later), void *context)
{
    int result = 0;
    while (links->files && result == 0) {
        struct linked *linked = *(struct linked **)links->files;
        tdelete(linked, &links->files, compare_linked);
        for (struct alias *alias = linked->first->next, *next; alias; alias = next) {
            if (linked->missing)
                job_note(job, alias->path, "left out, like the file that it is a link to");
            else if (result == 0)
                result =
                    job_survive(job, alias->path, link(context, linked->first->path, alias->path));
            next = alias->next;
            free(alias);
        }
        free(linked->first);
        free(linked);
    }
    return result;
}

static void free_linked(void *item)
{
    struct linked *linked = item;
    for (struct alias *alias = linked->first, *next; alias; alias = next) {
        next = alias->next;
        free(alias);
    }
    free(linked);
}

void links_clear(struct links *links)
{
    tdestroy(links->files, free_linked);
    links->files = NULL;
}
