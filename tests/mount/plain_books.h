/* The lower half of plain_reader, which alone includes it: bytes, codebooks, codewords and
 * grammars. It is no .c file, since each of those here is a program. */
#ifndef TESTS_MOUNT_PLAIN_BOOKS_H
#define TESTS_MOUNT_PLAIN_BOOKS_H

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum { MOST_TIERS = 280, MOST_JOINS = 80 };

struct span {
    const uint8_t *data;
    uint64_t size;
};

/* A codebook's string or a grammar's symbol. A byte has size 1, and its value in left. */
struct symbol {
    uint64_t size;
    uint32_t left, right, height;
};

/* A codebook, whose entries are its tokens, or a grammar, whose entries are its texts. */
struct book {
    struct book *next;
    uint64_t id, magic, n, k, high, entry_count;
    struct symbol *symbols;
    uint32_t *entries;
};

static const char *store;
static char subject[PATH_MAX];

static void require(bool holds, const char *complaint)
{
    if (!holds)
        errx(1, "%s: %s", subject, complaint);
}

static void system_call(bool worked)
{
    if (!worked)
        err(1, "%s", subject);
}

static void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count + 1, size);
    system_call(memory != NULL);
    return memory;
}

static void join(char *path, const char *directory, const char *name)
{
    require(snprintf(path, PATH_MAX, "%s/%s", directory, name) < PATH_MAX, "path too long");
}

/* The mapping lasts until the program ends. A missing file is empty. */
static struct span map(const char *directory, const char *name)
{
    char path[PATH_MAX];
    struct stat status = {0};
    join(path, directory, name);
    if (stat(path, &status) != 0 || status.st_size == 0)
        return (struct span){(const uint8_t *)"", 0};
    int fd = open(path, O_RDONLY);
    system_call(fd >= 0);
    void *data = mmap(NULL, status.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
    system_call(data != MAP_FAILED && close(fd) == 0);
    return (struct span){data, status.st_size};
}

static struct span part(struct span whole, uint64_t offset, uint64_t size)
{
    require(offset <= whole.size && size <= whole.size - offset, "cut short");
    return (struct span){whole.data + offset, size};
}

static struct span take(struct span *from, uint64_t size)
{
    struct span taken = part(*from, 0, size);
    *from = part(*from, size, from->size - size);
    return taken;
}

static uint64_t field(struct span whole, uint64_t offset, unsigned size)
{
    struct span bytes = part(whole, offset, size);
    uint64_t value = 0;
    while (size-- > 0)
        value = value << 8 | bytes.data[size];
    return value;
}

static uint64_t integer(struct span *from, unsigned size)
{
    return field(take(from, size), 0, size);
}

static uint64_t varint(struct span *from)
{
    uint64_t value = 0, byte = 0x80;
    for (unsigned shift = 0; byte & 0x80; shift += 7) {
        require(shift < 64, "varint too long");
        byte = integer(from, 1);
        value |= (byte & 0x7F) << shift;
    }
    return value;
}

static uint64_t low_bits(struct span from, uint64_t *at, unsigned count)
{
    uint64_t value = 0;
    for (unsigned i = 0; i < count; i++, ++*at)
        value |= (field(from, *at / 8, 1) >> *at % 8 & 1) << i;
    return value;
}

static void require_filling(struct span bits, uint64_t at)
{
    uint64_t rest = bits.size * 8 - at;
    require(rest < 8 && low_bits(bits, &at, rest) == 0, "bits left over");
}

static uint64_t checksum(struct span bytes)
{
    return XXH3_64bits(bytes.data, bytes.size);
}

static uint64_t number(struct span bits, uint64_t *at, unsigned *level)
{
    unsigned zeros = 0, order = *level / 8;
    while (low_bits(bits, at, 1) == 0)
        zeros++;
    unsigned width = order + zeros;
    require(width <= 25, "number too wide");
    *level = *level + zeros > 0 ? *level + zeros - 1 : 0;
    return low_bits(bits, at, width) + (1U << width) - (1U << order);
}

/* Group g has the strings from first[g] up to first[g + 1]; there are `row` groups to a size. */
static void read_strings(struct book *book, struct span bits, uint64_t at, const uint32_t *first,
                         size_t row, size_t groups)
{
    unsigned left_level = 0, right_levels[256][2] = {{0}};
    for (size_t group = 0; group < groups; group++) {
        uint64_t size = group / row + 1, left = 0, next = 0;
        for (uint32_t string = first[group]; string < first[group + 1]; string++) {
            uint64_t step = number(bits, &at, &left_level);
            left += step;
            if (size == 1) {
                require(left < 256, "bad byte in a codebook");
                book->symbols[string] = (struct symbol){1, left++, 0, 0};
                continue;
            }
            require(left < first[(size - 1) * row], "bad left part");
            uint64_t s = size - book->symbols[left].size;
            uint64_t r = number(bits, &at, &right_levels[s][step == 0]) + (step == 0 ? next : 0);
            uint64_t right = first[(s - 1) * row] + r;
            require(right < first[s * row], "bad right part");
            book->symbols[string] = (struct symbol){size, left, right, 0};
            next = r + 1;
        }
    }
    require_filling(bits, at);
}

static void read_codebook(struct book *book, struct span from)
{
    take(&from, 2); /* method and origin */
    book->n = integer(&from, 1);
    book->k = integer(&from, 1);
    book->high = integer(&from, 1) & 1;
    require(book->n >= 2 && book->n <= 8 && book->k >= 1 && book->k < 1U << book->n, "bad code");
    take(&from, 2); /* density */
    varint(&from);  /* population */
    uint64_t longest = integer(&from, 1), tiers = varint(&from), at = 0;
    require(longest >= 1 && tiers >= 1 && tiers <= MOST_TIERS, "bad codebook");
    for (uint64_t tier = 0; tier < tiers; tier++)
        varint(&from); /* its weight */

    size_t row = tiers + 1, groups = longest * row;
    uint32_t *first = allocate(groups + 1, sizeof *first);
    unsigned size_level = 0;
    for (size_t group = 0; group < groups; group++) {
        first[group + 1] = first[group] + number(from, &at, &size_level);
        require(first[group + 1] < 1 << 23, "too many strings");
    }
    require(first[tiers] == 256 && first[row] == 256, "bytes missing from a codebook");
    book->symbols = allocate(first[groups], sizeof *book->symbols);
    book->entries = allocate(first[groups], sizeof *book->entries);
    read_strings(book, from, at, first, row, groups);
    for (size_t tier = 0; tier < tiers; tier++)
        for (size_t group = tier; group < groups; group += row)
            for (uint32_t string = first[group]; string < first[group + 1]; string++)
                book->entries[book->entry_count++] = string;
    free(first);
}

static void read_grammar(struct book *book, struct span from)
{
    require(integer(&from, 1) == 1, "grammar of another version");
    uint64_t variables = varint(&from), texts = varint(&from), at = 0, count = 0, depth = 0;
    require(variables <= (1 << 24) - 256 && texts <= 1 << 24, "grammar too large");
    struct symbol *symbols = book->symbols = allocate(256 + variables, sizeof *symbols);
    uint32_t *stack = book->entries = allocate(2 * variables + texts, sizeof *stack);
    for (; count < 256; count++)
        symbols[count] = (struct symbol){1, count, 0, 0};
    for (uint64_t step = 0; step < 2 * variables + texts; step++) {
        if (low_bits(from, &at, 1) == 0) {
            stack[depth] = low_bits(from, &at, 64 - __builtin_clzll(count - 1));
            require(stack[depth++] < count, "bad symbol in a grammar");
            continue;
        }
        require(depth >= 2 && count < 256 + variables, "bad join in a grammar");
        uint32_t right = stack[--depth], left = stack[--depth];
        uint32_t taller = symbols[left].height > symbols[right].height ? left : right;
        struct symbol joined = {symbols[left].size + symbols[right].size, left, right,
                                symbols[taller].height + 1};
        require(joined.size <= 1ULL << 40 && joined.height <= MOST_JOINS, "symbol too large");
        symbols[count] = joined;
        stack[depth++] = count++;
    }
    require(depth == texts, "wrong number of texts");
    require_filling(from, at);
    book->entry_count = texts;
}

static struct span side_file(uint64_t id)
{
    static const char *const shelves[] = {"books", "spare"};
    for (size_t i = 0; i < 2; i++) {
        char name[64];
        (void)snprintf(name, sizeof name, ".densefs/%s/%016" PRIx64, shelves[i], id);
        struct span bytes = map(store, name);
        if (checksum(bytes) == id)
            return bytes;
    }
    errx(1, "%s: no sound copy of its codebook", subject);
}

static const struct book *find_book(uint64_t id, uint64_t magic)
{
    static struct book *books;
    struct book *book = books;
    while (book && book->id != id)
        book = book->next;
    if (!book) {
        struct span bytes = side_file(id);
        book = allocate(1, sizeof *book);
        *book = (struct book){.next = books, .id = id, .magic = integer(&bytes, 1)};
        books = book;
        (book->magic == 'G' ? read_grammar : read_codebook)(book, bytes);
    }
    require(book->magic == magic, "side file of the wrong kind");
    return book;
}

/* Writes the bytes of a symbol that lie from start up to end. */
static void expand(const struct book *book, uint32_t id, uint64_t start, uint64_t end, uint8_t *out)
{
    const struct symbol *symbol = &book->symbols[id];
    if (symbol->size == 1) {
        *out = symbol->left;
        return;
    }
    uint64_t middle = book->symbols[symbol->left].size, rest = start > middle ? start : middle;
    if (start < middle)
        expand(book, symbol->left, start, end < middle ? end : middle, out);
    if (end > middle)
        expand(book, symbol->right, rest - middle, end - middle, out + (rest - start));
}

static void decode(const struct book *book, struct span stream, uint8_t *text, uint64_t size)
{
    uint64_t c = (1U << book->n) - book->k, at = 0, p = 0;
    uint64_t first_stopper = book->high ? c : 0, first_continuer = book->high ? 0 : book->k;
    for (uint64_t done = 0; done < size;) {
        uint64_t symbol = 0;
        for (uint64_t i = 0; i < book->n; i++, at++)
            symbol = symbol << 1 | (field(stream, at / 8, 1) >> (7 - at % 8) & 1);
        if (symbol >= first_continuer && symbol < first_continuer + c) {
            p = p * c + symbol - first_continuer + 1;
            require(p < book->entry_count, "codeword too long");
            continue;
        }
        uint64_t rank = p * book->k + symbol - first_stopper;
        require(rank < book->entry_count, "no such token");
        uint64_t length = book->symbols[book->entries[rank]].size;
        require(length <= size - done, "block too long");
        expand(book, book->entries[rank], 0, length, text + done);
        done += length;
        p = 0;
    }
    require(stream.size * 8 - at < 8, "codewords left over");
    unsigned mask = (1U << (stream.size * 8 - at)) - 1;
    require((field(stream, stream.size - 1, 1) & mask) == (book->high ? 0 : mask), "bad filling");
}

#endif
