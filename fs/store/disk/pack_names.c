#include "fs/store/disk/pack_names.h"

#include <inttypes.h>
#include <stdio.h>

static const char *const prefixes[] = {
    [INNER_PACK] = PACK_NAME,
    [INNER_MARKER] = INNER_NAME "-has",
    [INNER_TOMBSTONE] = INNER_NAME "-removed",
};

static void put_number(struct name *name, uint64_t number, int digits)
{
    size_t length = strlen(name->text);
    snprintf(name->text + length, sizeof name->text - length, "-%0*" PRIx64, digits, number);
}

struct name inner_name_write(const struct inner_name *inner)
{
    struct name name;
    snprintf(name.text, sizeof name.text, "%s", prefixes[inner->kind]);
    put_number(&name, inner->pack, 16);
    if (inner->kind == INNER_TOMBSTONE)
        put_number(&name, inner->key, 16);
    for (size_t i = 0; inner->kind != INNER_PACK && i < version_length(&inner->version); i++) {
        put_number(&name, inner->version.stamps[i].replica, 8);
        put_number(&name, inner->version.stamps[i].time, 16);
    }
    return name;
}

/* Takes a dash and exactly so many lower-case hex digits. */
static bool take_number(const char **text, int digits, uint64_t *out)
{
    const char *at = *text;
    if (*at++ != '-')
        return false;
    for (*out = 0; digits > 0; digits--, at++) {
        bool decimal = *at >= '0' && *at <= '9';
        if (!decimal && (*at < 'a' || *at > 'f'))
            return false;
        *out = *out << 4 | (uint64_t)(decimal ? *at - '0' : *at - 'a' + 10);
    }
    *text = at;
    return true;
}

static bool take_version(const char *text, struct version *out)
{
    uint64_t replica, time, limit = INT64_MAX;
    for (size_t i = 0; *text && i < VERSION_STAMPS; i++, limit = time) {
        if (!take_number(&text, 8, &replica) || !take_number(&text, 16, &time) || time == 0 ||
            time > limit)
            return false;
        out->stamps[i] = (struct version_stamp){(uint32_t)replica, time};
    }
    return !*text;
}

bool inner_name_parse(const char *stored, struct inner_name *out)
{
    for (size_t kind = 0; kind < COUNT_OF(prefixes); kind++) {
        size_t length = strlen(prefixes[kind]);
        if (strncmp(stored, prefixes[kind], length) != 0)
            continue;
        const char *rest = stored + length;
        *out = (struct inner_name){.kind = (enum inner_kind)kind};
        return take_number(&rest, 16, &out->pack) &&
               (kind != INNER_TOMBSTONE || take_number(&rest, 16, &out->key)) &&
               (kind == INNER_PACK ? !*rest : take_version(rest, &out->version));
    }
    return false;
}
