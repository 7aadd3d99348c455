/* The stored form: 'G', a version, the numbers of rules and of texts, and then a program for a
 * stack machine, in bits, least significant first. 0 and a symbol pushes that symbol; 1 replaces
 * the top two with the next new variable. What remains on the stack is the texts. This is the
 * parse forest in post-order with repeated subtrees cut off, so a rule costs one symbol. */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "codec/grammar/rules.h"

#define MAGIC 'G'
#define VERSION 1
#define PUSH_BITS_MIN 9

/* The width of a symbol when `known` of them exist. */
static inline unsigned symbol_width(uint32_t known)
{
    return 32 - (unsigned)__builtin_clz(known - 1);
}

struct grammar_writer {
    const struct rule *rules;
    uint32_t *numbers; /* what each variable is called in the stored form; 0 until it is written */
    uint32_t known;
    struct sink program;
    uint64_t bits;
    unsigned bit_count;
};

static void put_bits(struct grammar_writer *writer, uint32_t value, unsigned width)
{
    writer->bits |= (uint64_t)value << writer->bit_count;
    writer->bit_count += width;
    if (writer->bit_count >= 32) {
        sink_put_int(&writer->program, writer->bits, 4);
        writer->bits >>= 32;
        writer->bit_count -= 32;
    }
}

static void put_tree(struct grammar_writer *writer, uint32_t symbol)
{
    if (symbol < TERMINALS || writer->numbers[symbol] != 0) {
        uint32_t number = symbol < TERMINALS ? symbol : writer->numbers[symbol];
        put_bits(writer, number << 1, 1 + symbol_width(writer->known));
        return;
    }
    put_tree(writer, writer->rules[symbol].child[LEFT]);
    put_tree(writer, writer->rules[symbol].child[RIGHT]);
    put_bits(writer, 1, 1);
    writer->numbers[symbol] = writer->known++;
}

int grammar_store(const struct rule *rules, uint32_t symbol_count, const uint32_t *roots,
                  uint32_t text_count, struct sink *stored)
{
    struct grammar_writer writer = {.rules = rules, .known = TERMINALS};
    writer.numbers = calloc(symbol_count, sizeof *writer.numbers);
    if (!writer.numbers)
        return -ENOMEM;
    for (uint32_t text = 0; text < text_count; text++)
        put_tree(&writer, roots[text]);
    free(writer.numbers);
    sink_put_int(&writer.program, writer.bits, (writer.bit_count + 7) / 8);

    sink_put_int(stored, MAGIC, 1);
    sink_put_int(stored, VERSION, 1);
    sink_put_varint(stored, writer.known - TERMINALS);
    sink_put_varint(stored, text_count);
    sink_put(stored, writer.program.data, writer.program.size);
    int error = writer.program.failed ? -ENOMEM : sink_error(stored);
    sink_free(&writer.program);
    return error;
}

bool grammar_is_stored_in(struct bytes stored)
{
    return stored.size > 0 && stored.data[0] == MAGIC;
}

/* At least 57 bits from a position on, with zeros for those past the end. */
static inline uint64_t peek_bits(struct bytes program, uint64_t position)
{
    uint64_t at = position / 8, word = 0;
    if (at + sizeof word <= program.size)
        memcpy(&word, program.data + at, sizeof word);
    else if (at < program.size)
        memcpy(&word, program.data + at, program.size - at);
    return le64toh(word) >> position % 8;
}

/* Reads the children of every variable. The stack is grammar->roots. */
static int run_program(struct grammar *grammar, struct bytes program)
{
    uint32_t *stack = grammar->roots;
    size_t depth = 0, depth_max = grammar->text_count + GRAMMAR_HEIGHT_MAX;
    uint32_t known = TERMINALS;
    uint64_t position = 0;
    for (size_t pushes = grammar->symbol_count - TERMINALS + grammar->text_count; pushes > 0;
         pushes--) {
        unsigned width = symbol_width(known);
        uint64_t bits = peek_bits(program, position);
        uint32_t top = (uint32_t)(bits >> 1) & ((UINT32_C(1) << width) - 1);
        if ((bits & 1) || top >= known || depth == depth_max)
            return -EBADMSG;
        for (position += 1 + width; peek_bits(program, position) & 1; position++) {
            if (depth == 0 || known == grammar->symbol_count)
                return -EBADMSG;
            grammar->symbols[known].child[LEFT] = stack[--depth];
            grammar->symbols[known].child[RIGHT] = top;
            top = known++;
        }
        stack[depth++] = top;
    }
    bool whole = known == grammar->symbol_count && (position + 7) / 8 == program.size;
    return whole && peek_bits(program, position) == 0 ? 0 : -EBADMSG;
}

/* Works out lengths and heads, and refuses what is too long or too tall. */
static int measure_symbols(struct grammar *grammar)
{
    uint8_t *heights = calloc(grammar->symbol_count, 1);
    if (!heights)
        return -ENOMEM;
    struct symbol *symbols = grammar->symbols;
    for (uint32_t byte = 0; byte < TERMINALS; byte++)
        symbols[byte] = (struct symbol){.length = 1, .head = byte};

    bool sound = true;
    for (uint32_t i = TERMINALS; sound && i < grammar->symbol_count; i++) {
        const uint32_t *child = symbols[i].child;
        const struct symbol *left = &symbols[child[LEFT]], *right = &symbols[child[RIGHT]];
        uint64_t spill = -(uint64_t)(left->length < HEAD_SIZE) & right->head;
        symbols[i].head = left->head | spill << 8 * (left->length % HEAD_SIZE);
        symbols[i].length = left->length + right->length;
        heights[i] = 1 + MAX(heights[child[LEFT]], heights[child[RIGHT]]);
        sound = symbols[i].length <= GRAMMAR_TEXT_SIZE_MAX && heights[i] <= GRAMMAR_HEIGHT_MAX;
    }
    free(heights);
    return sound ? 0 : -EBADMSG;
}

int grammar_load(struct bytes stored, struct grammar **out)
{
    struct cursor cursor = {.rest = stored};
    if (cursor_int(&cursor, 1) != MAGIC || cursor_int(&cursor, 1) != VERSION)
        return -EBADMSG;
    uint64_t rule_count = cursor_varint(&cursor);
    uint64_t text_count = cursor_varint(&cursor);
    if (cursor.failed || rule_count > GRAMMAR_SYMBOLS_MAX - TERMINALS ||
        text_count > GRAMMAR_TEXTS_MAX ||
        (rule_count + text_count) * PUSH_BITS_MIN / 8 > cursor.rest.size)
        return -EBADMSG;

    struct grammar *grammar = malloc(sizeof *grammar);
    if (!grammar)
        return -ENOMEM;
    *grammar = (struct grammar){
        .id = checksum(stored),
        .symbols = calloc(TERMINALS + rule_count, sizeof *grammar->symbols),
        .symbol_count = (uint32_t)(TERMINALS + rule_count),
        .roots = calloc(text_count + GRAMMAR_HEIGHT_MAX, sizeof *grammar->roots),
        .text_count = (uint32_t)text_count,
    };
    int error = grammar->symbols && grammar->roots ? run_program(grammar, cursor.rest) : -ENOMEM;
    if (error == 0)
        error = measure_symbols(grammar);
    if (error < 0) {
        grammar_free(grammar);
        return error;
    }
    *out = grammar;
    return 0;
}

void grammar_free(struct grammar *grammar)
{
    if (!grammar)
        return;
    free(grammar->symbols);
    free(grammar->roots);
    free(grammar);
}
