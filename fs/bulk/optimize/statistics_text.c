/* Writes the statistics out, for people and for programs. */
#include <inttypes.h>
#include <stdio.h>
#include <utf8proc.h>

#include "fs/bulk/optimize/statistics.h"

#define KILO 1000

struct figure {
    const char *key;
    const char *label;
    uint64_t value;
};

struct amount amount_of(uint64_t bytes)
{
    struct amount amount;
    const char *prefix = "kMGTPE";
    double value = (double)bytes / KILO;
    for (; value >= KILO; prefix++)
        value /= KILO;
    if (bytes < KILO)
        (void)snprintf(amount.text, sizeof amount.text, "%" PRIu64 " B", bytes);
    else
        (void)snprintf(amount.text, sizeof amount.text, "%.1f %cB", value, *prefix);
    return amount;
}

/* Bytes that are not UTF-8 become U+FFFD. The result is as safe for a terminal as for a parser. */
static void put_string(struct sink *out, const char *text, const char *quote)
{
    const utf8proc_uint8_t *rest = (const utf8proc_uint8_t *)text;
    sink_printf(out, "%s", quote);
    while (*rest) {
        utf8proc_int32_t point;
        utf8proc_ssize_t size =
            utf8proc_iterate(rest, (utf8proc_ssize_t)strlen((const char *)rest), &point);
        if (size < 0)
            sink_printf(out, "\\ufffd");
        else if (utf8proc_category(point) == UTF8PROC_CATEGORY_CC)
            sink_printf(out, "\\u%04x", (unsigned)point);
        else if (*quote && (point == '"' || point == '\\'))
            sink_printf(out, "\\%c", point);
        else
            sink_put(out, rest, (size_t)size);
        rest += MAX(size, 1);
    }
    sink_printf(out, "%s", quote);
}

static const char *origin_name(const struct side_file_use *book)
{
    static const char *const names[] = {"quick", "auto", "chosen"};
    return book->type == BOOK_CODEBOOK ? names[book->traits.origin] : "none";
}

static const char *book_method(const struct side_file_use *book)
{
    return book->type == BOOK_DAMAGED ? "damaged" : method_name(book->method);
}

struct code_name {
    char text[sizeof "255,255"];
};

static struct code_name code_name(const struct side_file_use *book)
{
    struct code_name name = {"none"};
    struct code code = book->traits.code;
    if (book->type == BOOK_CODEBOOK && code.high)
        name = (struct code_name){"etdc"};
    else if (book->type == BOOK_CODEBOOK)
        (void)snprintf(name.text, sizeof name.text, "%u,%u", code.bits, code.stoppers);
    return name;
}

struct method_use {
    const char *name;
    struct text_usage usage;
};

#define METHOD_USES_MAX (METHODS + 2)

static size_t list_methods(const struct statistics *statistics,
                           struct method_use uses[METHOD_USES_MAX])
{
    size_t count = 0;
    for (enum method method = 0; method < METHODS; method++) {
        struct text_usage usage = {0};
        for (size_t i = 0; i < statistics->book_count; i++) {
            const struct side_file_use *book = &statistics->books[i];
            if (book->type != BOOK_DAMAGED && book->method == method) {
                usage.text += book->usage.text;
                usage.payload += book->usage.payload;
            }
        }
        if (usage.text > 0)
            uses[count++] = (struct method_use){method_name(method), usage};
    }
    if (statistics->deflated.text > 0)
        uses[count++] = (struct method_use){"deflate", statistics->deflated};
    if (statistics->raw.text > 0)
        uses[count++] = (struct method_use){"raw", statistics->raw};
    return count;
}

#define PART_FIGURES(parts)                                                                        \
    {                                                                                              \
        {"streams", "streams", (parts).streams}, {"packs", "packs", (parts).packs},                \
            {"tables", "tables", (parts).tables},                                                  \
            {"codebooks", "codebooks and spares", (parts).books},                                  \
            {"summary", "summary", (parts).summary}, {"dead_space", "dead space", (parts).dead},   \
            {"other", "format and state", (parts).other},                                          \
    }

static void write_json_books(const struct statistics *statistics, struct sink *out)
{
    sink_printf(out, "  \"codebooks\": [");
    for (size_t i = 0, written = 0; i < statistics->book_count; i++) {
        const struct side_file_use *book = &statistics->books[i];
        if (side_file_is_kept_over(book))
            continue;
        sink_printf(out,
                    "%s\n    {\"id\": \"%016" PRIx64 "\", \"method\": \"%s\", \"origin\": \"%s\", "
                    "\"code\": \"%s\", \"deflate\": %s, \"tokens\": %" PRIu32
                    ", \"bytes\": %" PRIu64 ", \"original_bytes\": %" PRIu64
                    ", \"stored_bytes\": %" PRIu64 "}",
                    written++ ? "," : "", book->id, book_method(book), origin_name(book),
                    code_name(book).text, book->traits.deflate ? "true" : "false", book->tokens,
                    book->size, book->usage.text, book->usage.payload);
    }
    sink_printf(out, "\n  ]\n");
}

static void write_json(const struct statistics *statistics, const char *path, struct sink *out)
{
    const struct figure parts[] = PART_FIGURES(statistics->parts);
    const struct figure totals[] = {
        {"format", NULL, (uint64_t)statistics->format},
        {"files", NULL, statistics->files},
        {"packed_files", NULL, statistics->packed_files},
        {"damaged_files", NULL, statistics->damaged},
        {"directories", NULL, statistics->directories},
        {"other_entries", NULL, statistics->others},
        {"original_bytes", NULL, statistics->original},
        {"stored_bytes", NULL, statistics->stored},
        {"disk_bytes", NULL, statistics->disk_use},
        {"directory_disk_bytes", NULL, statistics->directory_use},
        {"unsettled_bytes", NULL, statistics->fresh},
        {"optimize_gain_bytes", NULL, statistics->gain},
        {"unused_codebook_bytes", NULL, statistics->kept_over},
    };
    sink_printf(out, "{\n  \"store\": ");
    put_string(out, path, "\"");
    for (size_t i = 0; i < COUNT_OF(totals); i++)
        sink_printf(out, ",\n  \"%s\": %" PRIu64, totals[i].key, totals[i].value);
    sink_printf(out, ",\n  \"parts\": {");
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        sink_printf(out, "%s\n    \"%s\": %" PRIu64, i ? "," : "", parts[i].key, parts[i].value);
    sink_printf(out, "\n  },\n  \"methods\": {");
    struct method_use uses[METHOD_USES_MAX];
    for (size_t i = 0, count = list_methods(statistics, uses); i < count; i++)
        sink_printf(
            out, "%s\n    \"%s\": {\"original_bytes\": %" PRIu64 ", \"stored_bytes\": %" PRIu64 "}",
            i ? "," : "", uses[i].name, uses[i].usage.text, uses[i].usage.payload);
    sink_printf(out, "\n  },\n");
    write_json_books(statistics, out);
    sink_printf(out, "}\n");
}

static void put_share(struct sink *out, uint64_t part, uint64_t whole)
{
    if (whole > 0)
        sink_printf(out, " %6.1f%%", 100.0 * (double)part / (double)whole);
    sink_printf(out, "\n");
}

static void put_row(struct sink *out, int indent, const char *label, uint64_t bytes, uint64_t whole)
{
    const int label_width = 24;
    sink_printf(out, "%*s%-*s %9s", indent, "", label_width - indent, label, amount_of(bytes).text);
    put_share(out, bytes, whole);
}

static void write_table_books(const struct statistics *statistics, struct sink *out)
{
    for (size_t i = 0, written = 0; i < statistics->book_count; i++) {
        const struct side_file_use *book = &statistics->books[i];
        if (side_file_is_kept_over(book))
            continue;
        if (written++ == 0)
            sink_printf(out, "\n%-16s  %-18s %-6s  %-5s %7s %9s %9s\n", "codebook", "method",
                        "origin", "code", "tokens", "size", "text");
        char method[sizeof "morph-pair+deflate"];
        (void)snprintf(method, sizeof method, "%s%s", book_method(book),
                       book->traits.deflate ? "+deflate" : "");
        sink_printf(out, "%016" PRIx64 "  %-18s %-6s  %-5s %7" PRIu32 " %9s %9s\n", book->id,
                    method, origin_name(book), code_name(book).text, book->tokens,
                    amount_of(book->size).text, amount_of(book->usage.text).text);
    }
}

static void write_table(const struct statistics *statistics, const char *path, struct sink *out)
{
    put_string(out, path, "");
    sink_printf(out,
                "\nfiles: %" PRIu64 " (%" PRIu64 " in packs), directories: %" PRIu64
                ", other entries: %" PRIu64 "\n",
                statistics->files, statistics->packed_files, statistics->directories,
                statistics->others);
    if (statistics->damaged > 0)
        sink_printf(out, "damaged files: %" PRIu64 "; run 'densefs check'\n", statistics->damaged);
    sink_printf(out, "\n");
    put_row(out, 0, "original", statistics->original, 0);
    put_row(out, 0, "stored", statistics->stored, statistics->original);
    const struct figure parts[] = PART_FIGURES(statistics->parts);
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        put_row(out, 2, parts[i].label, parts[i].value, statistics->original);
    put_row(out, 0, "disk use", statistics->disk_use, statistics->original);
    put_row(out, 2, "directories", statistics->directory_use, statistics->original);
    put_row(out, 0, "optimize may free", statistics->gain, statistics->original);
    if (statistics->kept_over > 0)
        put_row(out, 0, "unused codebooks", statistics->kept_over, statistics->original);

    struct method_use uses[METHOD_USES_MAX];
    size_t count = list_methods(statistics, uses);
    if (count > 0)
        sink_printf(out, "\n%-14s %9s %9s\n", "method", "text", "stored");
    for (size_t i = 0; i < count; i++) {
        sink_printf(out, "%-14s %9s %9s", uses[i].name, amount_of(uses[i].usage.text).text,
                    amount_of(uses[i].usage.payload).text);
        put_share(out, uses[i].usage.payload, uses[i].usage.text);
    }
    write_table_books(statistics, out);
}

void statistics_write(const struct statistics *statistics, const char *path, bool json,
                      struct sink *out)
{
    if (json)
        write_json(statistics, path, out);
    else
        write_table(statistics, path, out);
}
