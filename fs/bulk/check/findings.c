/* Tells a check's caller of what has been found. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/bulk/check/checker.h"
#include "fs/store/read/side_files.h"

void report(struct check *check, enum check_verdict verdict, const char *path, const char *detail)
{
    check->totals->verdicts[verdict]++;
    check->options->report(check->options->context, verdict, *path ? path : ".", detail);
}

bool is_damage(int error)
{
    return error == -EBADMSG || error == -EIO;
}

void report_error(struct check *check, const char *path, int error, const char *damage)
{
    if (error == -EBADMSG)
        report(check, VERDICT_DAMAGED, path, damage);
    else if (error == -ESTALE)
        report(check, VERDICT_UNCHECKED, path, "it kept changing");
    else
        report(check, is_damage(error) ? VERDICT_DAMAGED : VERDICT_UNCHECKED, path,
               describe(error));
}

void report_mendable(struct check *check, bool mended, const char *path, const char *detail)
{
    report(check, mended ? VERDICT_REPAIRED : VERDICT_DAMAGED, path, detail);
}

struct name side_file_path(uint64_t id)
{
    struct name path;
    snprintf(path.text, sizeof path.text, INNER_NAME "/" SIDE_FILES_DIRECTORY "/%016" PRIx64, id);
    return path;
}

bool is_side_file(struct store *store, uint64_t id)
{
    struct side_file *files;
    size_t count;
    bool found = false;

    if (side_files_list(store, &files, &count) != 0)
        return true;
    for (size_t i = 0; i < count; i++)
        found |= files[i].id == id;
    free(files);
    return found;
}
