#include "fs/store/disk/names.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "codec/base/bytes.h"

/* A user's name that starts like an inner one gets this after the common start. */
#define ESCAPE '+'
#define INNER_LENGTH (sizeof INNER_NAME - 1)

static bool is_name(const char *name)
{
    return name[0] && strcmp(name, ".") != 0 && strcmp(name, "..") != 0 && !strchr(name, '/');
}

int name_to_stored(const char *name, struct name *stored)
{
    size_t length = strlen(name);
    bool escaped = strncmp(name, INNER_NAME, INNER_LENGTH) == 0;
    if (!is_name(name))
        return -EINVAL;
    if (length + escaped > NAME_MAX)
        return -ENAMETOOLONG;
    memcpy(stored->text, name, length + 1);
    if (escaped) {
        stored->text[INNER_LENGTH] = ESCAPE;
        memcpy(stored->text + INNER_LENGTH + 1, name + INNER_LENGTH, length - INNER_LENGTH + 1);
    }
    return 0;
}

bool name_from_stored(const char *stored, struct name *name)
{
    size_t length = strlen(stored);
    bool inner = strncmp(stored, INNER_NAME, INNER_LENGTH) == 0;
    if (!is_name(stored) || length > NAME_MAX || (inner && stored[INNER_LENGTH] != ESCAPE))
        return false;
    memcpy(name->text, stored, length + 1);
    if (inner)
        memcpy(name->text + INNER_LENGTH, stored + INNER_LENGTH + 1, length - INNER_LENGTH);
    return true;
}

static bool is_prefix_and_hex(const char *name, const char *prefix, size_t digits)
{
    size_t length = strlen(prefix);
    return strncmp(name, prefix, length) == 0 &&
           strspn(name + length, "0123456789abcdef") == digits && !name[length + digits];
}

bool name_is_for_removed(const char *stored)
{
    return is_prefix_and_hex(stored, ".fuse_hidden", 16) || is_prefix_and_hex(stored, ".nfs", 24);
}

bool path_is_sync_tools(const char *path)
{
    static const char *const patterns[] = {
        ".stfolder*",
        ".stignore",
        ".stversions",
        ".syncthing.*",
        "~syncthing~*",
        ".git",
        ".gitignore",
        ".gitattributes",
        ".dropbox*",
        ".DS_Store",
        "._*",
        ".Spotlight-V100",
        ".Trashes",
        ".Trash-*",
        ".fseventsd",
        "[dD]esktop.ini",
        "Thumbs.db",
        "System Volume Information",
        ".directory",
        ".unison*",
        ".sync",
        ".sync_*.db*",
        ".nextcloudsync.log",
        ".owncloudsync.log",
        ".rsync-partial",
        ".~tmp~",
        ".nfs????????*",
        ".fuse_hidden*",
        /* A pack on its way, and rsync's name for any file that is. */
        ("*" INNER_NAME "-*"),
        ".?*.[[:alnum:]][[:alnum:]][[:alnum:]][[:alnum:]][[:alnum:]][[:alnum:]]",
    };
    while (*path) {
        struct name name;
        size_t length = strcspn(path, "/");
        snprintf(name.text, sizeof name.text, "%.*s", (int)length, path);
        path += length + (path[length] == '/');
        /* A pack that is missing is told of under its own name, and the last pattern is for files.
         */
        size_t count = strncmp(name.text, INNER_NAME, INNER_LENGTH) == 0
                           ? 0
                           : COUNT_OF(patterns) - (*path != '\0');
        for (size_t i = 0; i < count; i++) {
            if (fnmatch(patterns[i], name.text, 0) == 0)
                return true;
        }
    }
    return false;
}

struct name name_for_unfinished(void)
{
    static atomic_uint serial;
    struct name name;
    snprintf(name.text, sizeof name.text, UNFINISHED_NAME "%u", serial++);
    return name;
}
