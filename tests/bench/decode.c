/* decode STORE: prints how many MB of text a second one thread decodes in memory from the store's
 * blocks, and from the same blocks under zstd -3 and under lz4. Each is its best of a few rounds.
 */
#include <lz4.h>
#include <stdio.h>
#include <stdlib.h>
#include <zstd.h>

#include "fs/store/disk/walk.h"
#include "fs/store/read/side_files.h"
#include "fs/store/read/stored_file.h"
#include "fs/store/store.h"
#include "tests/bench/clock.h"

#define TEXT_MAX 64000000
#define ROUNDS 7
#define ZSTD_LEVEL 3

enum format { DENSEFS, ZSTD, LZ4, FORMATS };

struct piece {
    struct extent extent;
    uint64_t index;
    uint32_t text_size;
    uint64_t text_checksum;
    size_t starts[FORMATS], sizes[FORMATS];
};

static struct {
    struct store *store;
    struct sink pieces; /* an array of struct piece */
    struct sink payloads[FORMATS];
    struct sink room;
    size_t text_size;
    ZSTD_DCtx *zstd;
    uint8_t text[BLOCK_TEXT_SIZE];
} bench;

static void keep(struct piece *piece, enum format format, const void *data, size_t size)
{
    piece->starts[format] = bench.payloads[format].size;
    piece->sizes[format] = size;
    sink_put(&bench.payloads[format], data, size);
    if (!sink_reserve(&bench.payloads[format], 1))
        errx(1, "out of memory");
}

static void add_block(struct stored_file *stored_file, uint64_t index)
{
    static char packed[2 * BLOCK_TEXT_SIZE];
    struct piece piece = {.index = index,
                          .text_size = block_text_size(stored_file->slot.size, index)};
    size_t size = piece.text_size;

    bench.room.size = 0;
    if (stored_file_extent(stored_file, index, &piece.extent) < 0 ||
        stored_file_decode(stored_file, &piece.extent, index, (struct buffer){bench.text, size}) ||
        (piece.extent.length && stored_file_payload(stored_file, &piece.extent, &bench.room)))
        errx(1, "cannot read a block");
    piece.text_checksum = checksum(bytes_of(bench.text, size));

    keep(&piece, DENSEFS, bench.room.data, bench.room.size);
    keep(&piece, ZSTD, packed, ZSTD_compress(packed, sizeof packed, bench.text, size, ZSTD_LEVEL));
    keep(&piece, LZ4, packed,
         LZ4_compress_default((char *)bench.text, packed, size, sizeof packed));
    sink_put(&bench.pieces, &piece, sizeof piece);
    bench.text_size += size;
}

static int add_file(void *context, const struct walk_entry *entry)
{
    struct stored_file stored_file;

    (void)context;
    if (!S_ISREG(entry->status.st_mode))
        return 0;
    if (stored_file_open(entry->backing_dir, entry->stored, &stored_file))
        errx(1, "cannot read %s", entry->path);
    for (uint64_t i = 0; i < blocks_in(stored_file.slot.size) && bench.text_size < TEXT_MAX; i++)
        add_block(&stored_file, i);
    stored_file_close(&stored_file);
    return bench.text_size >= TEXT_MAX;
}

static bool decode(const struct piece *piece, enum format format)
{
    struct bytes in =
        bytes_of(bench.payloads[format].data + piece->starts[format], piece->sizes[format]);
    struct block block;

    if (format == ZSTD)
        return ZSTD_decompressDCtx(bench.zstd, bench.text, sizeof bench.text, in.data, in.size) ==
               piece->text_size;
    if (format == LZ4)
        return LZ4_decompress_safe((const char *)in.data, (char *)bench.text, in.size,
                                   sizeof bench.text) == (int)piece->text_size;
    return !extent_block(bench.store, &piece->extent, in, piece->index, piece->text_size,
                         &bench.room, &block) &&
           !block_decode(&block, bench.text);
}

static double time_round(enum format format, bool verify)
{
    const struct piece *pieces = (const struct piece *)bench.pieces.data;
    double began = microseconds(CLOCK_THREAD_CPUTIME_ID);

    for (size_t i = 0; i < bench.pieces.size / sizeof *pieces; i++)
        if (!decode(&pieces[i], format) ||
            (verify &&
             checksum(bytes_of(bench.text, pieces[i].text_size)) != pieces[i].text_checksum))
            errx(1, "a block came back wrong");
    return microseconds(CLOCK_THREAD_CPUTIME_ID) - began;
}

static void log_line(const char *message)
{
    warnx("%s", message);
}

int main(int argc, char **argv)
{
    struct sink why = {0};

    if (argc != 2 || store_open(argv[1], STORE_READ, log_line, &bench.store, &why))
        errx(1, "usage: decode STORE");
    bench.zstd = ZSTD_createDCtx();
    if (!bench.zstd || walk(bench.store, "", &(struct walker){.visit = add_file}) < 0 ||
        bench.pieces.failed)
        errx(1, "cannot load %s", argv[1]);

    side_files_enter(bench.store);
    double best[FORMATS];
    for (int round = 0; round <= ROUNDS; round++) {
        for (enum format format = 0; format < FORMATS; format++) {
            double taken = time_round(format, round == 0);
            best[format] = round == 0 ? taken : MIN(best[format], taken);
        }
    }
    for (enum format format = 0; format < FORMATS; format++)
        printf("%.0f%c", (double)bench.text_size / best[format], format + 1 < FORMATS ? ' ' : '\n');
    side_files_leave(bench.store);
    return store_close(bench.store) != 0;
}
