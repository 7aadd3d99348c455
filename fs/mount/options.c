#include "fs/mount/options.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/mount/kernel/mount.h"

/* In these lists, a final '=' or '-' stands for whatever follows it. */
static const char *const for_fuse[] = {
    "ro",          "rw",           "nosuid",       "nodev",    "exec",
    "noexec",      "sync",         "async",        "dirsync",  "noatime",
    "allow_other", "allow_root",   "auto_unmount", "context=", "fscontext=",
    "defcontext=", "rootcontext=", "debug",        NULL,
};

/* Others get a warning from fusermount3, and never the option. */
static const char *const for_root[] = {"suid", "dev", NULL};

/* These speak to mount(8) or systemd, or change nothing here, and libfuse would refuse most. */
static const char *const ignored[] = {
    "defaults",
    "auto",
    "noauto",
    "user",
    "user=",
    "users",
    "nouser",
    "owner",
    "noowner",
    "group",
    "nogroup",
    "nofail",
    "_netdev",
    "comment=",
    "x-",
    "X-",
    "atime",
    "relatime",
    "norelatime",
    "diratime",
    "nodiratime",
    "lazytime",
    "nolazytime",
    "strictatime",
    "nostrictatime",
    "iversion",
    "noiversion",
    "nomand",
    "silent",
    "loud",
    "nonempty",
    "default_permissions",
    NULL,
};

static bool is_among(const char *option, const char *const *names)
{
    for (; *names; names++) {
        size_t length = strlen(*names);
        bool is_prefix = strchr("=-", (*names)[length - 1]);
        if (is_prefix ? !strncmp(option, *names, length) : !strcmp(option, *names))
            return true;
    }
    return false;
}

/* What follows "NAME=", or NULL for another option. */
static const char *value_of(const char *option, const char *name)
{
    size_t length = strlen(name);
    return !strncmp(option, name, length) && option[length] == '=' ? option + length + 1 : NULL;
}

static bool parse_size(const char *text, size_t *size)
{
    static const char units[] = "KMGT";
    char *end;

    errno = 0;
    unsigned long long count = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)text[0]) || errno)
        return false;

    const char *unit = *end ? strchr(units, toupper((unsigned char)*end)) : NULL;
    if (*end && (!unit || end[1]))
        return false;
    uint64_t scale = unit ? UINT64_C(1) << 10 * (unit - units + 1) : 1;
    return !__builtin_mul_overflow(count, scale, size);
}

static bool is_name(const char *text)
{
    return *text && strlen(text) <= NAME_MAX && !strchr(text, '/') && strcmp(text, ".") != 0 &&
           strcmp(text, "..") != 0;
}

/* Takes an option that is not for libfuse. Returns what is wrong with it, or NULL. */
static const char *take_own(struct mount_options *options, const char *option)
{
    const char *cache = value_of(option, "cache");
    const char *upkeep = value_of(option, "upkeep");
    const char *name = value_of(option, "search_name");

    if (cache)
        return parse_size(cache, &options->cache_size) ? NULL : "needs a size such as 512M";
    if (upkeep) {
        options->upkeep = !strcmp(upkeep, "on");
        return options->upkeep || !strcmp(upkeep, "off") ? NULL : "needs 'on' or 'off'";
    }
    if (name) {
        snprintf(options->search_name, sizeof options->search_name, "%s", name);
        return is_name(name) ? NULL : "needs a file name of 1 to 255 bytes, with no slash";
    }
    if (!strcmp(option, "remount"))
        return "not supported, so unmount and mount again";
    return is_among(option, ignored) || is_among(option, for_root) ? NULL : "no such mount option";
}

static int take(struct mount_options *options, const char *option, struct sink *why)
{
    if (!strcmp(option, "ro") || !strcmp(option, "rw"))
        options->read_only = !strcmp(option, "ro");
    if (!strcmp(option, "allow_other") || !strcmp(option, "allow_root"))
        options->allow_other = true;
    if (!strcmp(option, "sync") || !strcmp(option, "async"))
        options->sync = !strcmp(option, "sync");
    if (!strcmp(option, "dirsync"))
        options->dirsync = true;
    if (is_among(option, for_fuse) || (geteuid() == 0 && is_among(option, for_root)))
        return fuse_opt_add_opt_escaped(&options->for_fuse, option) ? -ENOMEM : 0;

    const char *fault = take_own(options, option);
    if (fault)
        sink_printf(why, "%s: %s", option, fault);
    return fault ? -EINVAL : 0;
}

/* A comma between double quotes, as in a security context, divides nothing. */
static size_t option_length(const char *list)
{
    size_t length = 0;

    for (bool quoted = false; list[length] && (quoted || list[length] != ','); length++)
        quoted ^= list[length] == '"';
    return length;
}

int mount_options_add(struct mount_options *options, const char *list, struct sink *why)
{
    int error = 0;

    for (list += strspn(list, ","); *list && !error; list += strspn(list, ",")) {
        size_t length = option_length(list);
        char *option = strndup(list, length);
        error = option ? take(options, option, why) : -ENOMEM;
        free(option);
        list += length;
    }
    return error;
}

void mount_options_init(struct mount_options *options)
{
    *options = (struct mount_options){
        .upkeep = true,
        .cache_size = SEARCHER_CACHE_DEFAULT,
        .search_name = SEARCH_NAME_DEFAULT,
    };
}

void mount_options_free(struct mount_options *options)
{
    free(options->for_fuse);
    options->for_fuse = NULL;
}
