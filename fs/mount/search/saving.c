#include "fs/mount/search/saving.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/mount/kernel/stale_names.h"
#include "fs/mount/real/real_files.h"
#include "fs/mount/real/replies.h"
#include "fs/mount/search/claims.h"
#include "fs/mount/search/result.h"

/* A name in a request, and the real directory and name that it stands for. */
struct operand {
    struct search_node *query; /* NULL if the request named a real directory */
    struct result result;
    struct node *parent; /* holds a reference */
    const char *name;
    struct name spelt; /* holds `name`, if that is not the request's own */
};

/* Call operand_free also after a failure. */
static int operand_find(fuse_req_t req, fuse_ino_t parent, const char *name, struct operand *out)
{
    *out = (struct operand){.name = name};
    if (!is_search_node(parent)) {
        out->parent = node_at(req, parent);
        node_hold(store_of(req), out->parent);
        return 0;
    }
    out->query = search_node_of(parent);
    if (out->query->kind != PATH_QUERY || strcmp(name, "+lines") == 0)
        return -EROFS;
    int error = result_find(req, out->query, name, true, &out->result);
    if (!error && !out->result.path)
        error = strlen(name) > NAME_MAX ? -ENAMETOOLONG : -EINVAL;
    if (error)
        return error;
    /* The kernel has only checked the result directory's own mode. */
    error = result_enter_parent(req, out->query, out->result.path, &out->parent, &out->spelt);
    out->name = out->spelt.text;
    /* As if there were no such file, for the sender may have no right to know that there is. */
    if (error && out->result.form == RESULT_HIDDEN && result_name_is_cut(bytes_of_string(name)))
        return -EINVAL;
    return !error && strcmp(out->name, mount_of(req)->search_name) == 0 ? -EROFS : error;
}

static void operand_free(fuse_req_t req, struct operand *operand)
{
    if (operand->parent)
        node_release(store_of(req), operand->parent, 1);
    free(operand->result.path);
}

static mode_t real_type(fuse_req_t req, const struct operand *operand)
{
    return node_type_below(store_of(req), operand->parent, operand->name);
}

static struct stale_name stale_name_of(fuse_ino_t directory, const char *name)
{
    struct stale_name stale = {.directory = directory};
    snprintf(stale.name, sizeof stale.name, "%s", name);
    return stale;
}

static struct stale_name real_name_of(fuse_req_t req, const struct operand *operand)
{
    return stale_name_of(ino_of(mount_of(req), operand->parent), operand->name);
}

/* A real file that does not show here is never opened, and so never emptied: that is EEXIST. */
void search_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
                   struct fuse_file_info *info)
{
    struct mount *mount = mount_of(req);
    struct operand operand;
    struct fuse_entry_param entry;
    int error = operand_find(req, parent, name, &operand);
    /* The kernel could not tell whether the sender is in the group that the file will get. */
    if (!error)
        error = create_real_file(req, operand.parent, operand.name, mode & ~(mode_t)S_ISGID, info,
                                 &entry);
    if (!error) {
        claim_add(req, operand.query, name, operand.result.path, CLAIM_CREATED);
        /* The kernel keeps no absent names, so only the directory's times are out of date. */
        fuse_lowlevel_notify_inval_inode(mount->session, ino_of(mount, operand.parent), -1, 0);
        entry.entry_timeout = 0;
    }
    operand_free(req, &operand);
    if (error)
        reply_error(req, NULL, error);
    else
        reply_created(req, &entry, info);
}

static void reply_and_forget(fuse_req_t req, struct stale_name *stale, size_t count)
{
    struct mount *mount = mount_of(req);
    stale_names_announce(mount, stale, count);
    fuse_reply_err(req, 0);
    stale_names_forget(mount, stale, count);
}

void search_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
    struct operand operand;
    struct stale_name stale;
    int error = operand_find(req, parent, name, &operand);
    if (!error && !operand.result.removable)
        error = operand.result.form == RESULT_HIDDEN ? -ENOENT : -EROFS;
    if (!error)
        error = remove_real_name(req, operand.parent, operand.name, false);
    if (!error) {
        claim_drop(req, operand.query, name);
        stale = real_name_of(req, &operand);
    }
    operand_free(req, &operand);
    if (error)
        reply_error(req, NULL, error);
    else
        reply_and_forget(req, &stale, 1);
}

static int check_rename(fuse_req_t req, const struct operand *from, const struct operand *to,
                        unsigned flags)
{
    if (flags & ~(unsigned)RENAME_NOREPLACE)
        return -EINVAL;
    if (from->query && from->result.form == RESULT_HIDDEN)
        return -ENOENT;
    /* Moving a result out, as into the trash, would be a way of removing it. */
    if (from->query && from->result.form == RESULT_LINK && to->query != from->query)
        return -EROFS;
    if (real_type(req, from) != S_IFREG)
        return -EROFS;
    return to->query && to->result.form == RESULT_HIDDEN && real_type(req, to) ? -EEXIST : 0;
}

/* A real file that does not show may appear at any moment. Some file systems refuse the flag. */
static int rename_operands(fuse_req_t req, const struct operand *from, const struct operand *to,
                           unsigned flags)
{
    unsigned guard = to->query && to->result.form == RESULT_HIDDEN ? RENAME_NOREPLACE : 0;
    int error =
        rename_real_name(req, from->parent, from->name, to->parent, to->name, flags | guard);
    return error == -EINVAL && (guard & ~flags)
               ? rename_real_name(req, from->parent, from->name, to->parent, to->name, flags)
               : error;
}

/* A file saved under a result's name is that result, opened; any other stays the sender's own. */
static void pass_claim(fuse_req_t req, const struct operand *from, const char *name,
                       const struct operand *to, const char *new_name)
{
    if (from->query && from->result.form == RESULT_FILE)
        claim_drop(req, from->query, name);
    if (to->query)
        claim_add(req, to->query, new_name, to->result.path,
                  to->result.form == RESULT_LINK && !to->result.removable ? CLAIM_OPENED
                                                                          : CLAIM_CREATED);
}

void search_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                   const char *new_name, unsigned flags)
{
    struct operand from, to = {0};
    struct stale_name stale[3];
    size_t count = 0;
    int error = operand_find(req, parent, name, &from);
    if (!error)
        error = operand_find(req, new_parent, new_name, &to);
    if (!error)
        error = check_rename(req, &from, &to, flags);
    if (!error)
        error = rename_operands(req, &from, &to, flags);
    if (!error) {
        pass_claim(req, &from, name, &to, new_name);
        if (to.query)
            stale[count++] = real_name_of(req, &to);
        if (from.query)
            stale[count++] = real_name_of(req, &from);
        /* The kernel moves its own entry, and would go on trusting a link's or a real name's. */
        if (to.query && !(from.query && from.result.form == RESULT_FILE))
            stale[count++] = stale_name_of(new_parent, new_name);
    }
    operand_free(req, &from);
    operand_free(req, &to);
    if (error)
        reply_error(req, NULL, error);
    else
        reply_and_forget(req, stale, count);
}
