#include "fs/bulk/links.h"

#include <search.h>
#include <stdlib.h>

struct link_name {
    struct link_name *next;
    char path[];
};

struct linked_file {
    dev_t device;
    ino_t inode;
    struct link_name *first; /* the later names follow it */
    bool missing;
};

static int compare_linked(const void *left, const void *right)
{
    const struct linked_file *a = left, *b = right;
    if (a->inode != b->inode)
        return a->inode < b->inode ? -1 : 1;
    return (a->device > b->device) - (a->device < b->device);
}

static struct linked_file *find_linked(struct links *links, const struct stat *file)
{
    struct linked_file key = {.device = file->st_dev, .inode = file->st_ino};
    struct linked_file **found = tfind(&key, &links->files, compare_linked);
    return found ? *found : NULL;
}

static int claim_locked(struct links *links, const struct stat *file, struct link_name *name)
{
    struct linked_file *linked = find_linked(links, file);
    if (linked) {
        if (name) {
            name->next = linked->first->next;
            linked->first->next = name;
        }
        return 0;
    }
    linked = malloc(sizeof *linked);
    if (linked)
        *linked = (struct linked_file){file->st_dev, file->st_ino, name, false};
    if (linked && tsearch(linked, &links->files, compare_linked))
        return 1; /* NOLINT(clang-analyzer-unix.Malloc): the tree owns it */
    free(linked);
    free(name);
    return -ENOMEM;
}

int links_claim(struct links *links, const struct stat *file, const char *path)
{
    if (file->st_nlink < 2)
        return 1;
    struct link_name *name = NULL;
    if (path) {
        name = calloc(1, sizeof *name + strlen(path) + 1);
        if (!name)
            return -ENOMEM;
        memcpy(name->path, path, strlen(path) + 1);
    }
    pthread_mutex_lock(&links->lock);
    int result = claim_locked(links, file, name);
    pthread_mutex_unlock(&links->lock);
    return result; /* NOLINT(clang-analyzer-unix.Malloc): the tree owns it */
}

void links_disown(struct links *links, const struct stat *file)
{
    pthread_mutex_lock(&links->lock);
    struct linked_file *linked = find_linked(links, file);
    if (linked)
        linked->missing = true;
    pthread_mutex_unlock(&links->lock);
}

int links_each(struct links *links, struct job *job,
               int (*link)(void *context, const char *first, const char *later), void *context)
{
    int error = 0;
    while (links->files && error == 0) {
        struct linked_file *linked = *(struct linked_file **)links->files;
        tdelete(linked, &links->files, compare_linked);
        for (struct link_name *name = linked->first->next, *next; name; name = next) {
            if (linked->missing)
                job_note(job, name->path, "left out, like the file that it is a link to");
            else if (error == 0)
                error =
                    job_survive(job, name->path, link(context, linked->first->path, name->path));
            next = name->next;
            free(name);
        }
        free(linked->first);
        free(linked);
    }
    return error;
}

static void free_linked(void *item)
{
    struct linked_file *linked = item;
    for (struct link_name *name = linked->first, *next; name; name = next) {
        next = name->next;
        free(name);
    }
    free(linked);
}

void links_clear(struct links *links)
{
    tdestroy(links->files, free_linked);
    links->files = NULL;
}
