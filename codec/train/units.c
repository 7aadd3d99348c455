#include "codec/train/units.h"

#include <iconv.h>
#include <stdlib.h>
#include <utf8proc.h>

#include "codec/base/list.h"
#include "codec/base/parallel.h"
#include "codec/encoding.h"
#include "codec/morphemes.h"

/* Enough to tell an encoding, and only a few milliseconds of MeCab's time. */
#define PASSAGE_SIZE_MAX 16384
/* The two-stage paper leaves alone a word that is no longer than its two-byte codeword. */
#define WORD_SIZE_MIN 3
#define UTF8_SIZE_MAX 4
#define NOT_UTF8 0xff

struct sample_passage {
    struct bytes text;
    enum encoding encoding;
    bool starts[PASSAGE_SIZE_MAX + 1];
};

static bool within(uint8_t byte, uint8_t low, uint8_t high)
{
    return byte >= low && byte <= high;
}

static size_t shift_jis_size(const uint8_t *text)
{
    bool lead = within(text[0], 0x81, 0x9f) || within(text[0], 0xe0, 0xfc);
    return lead && within(text[1], 0x40, 0xfc) && text[1] != 0x7f ? 2 : 1;
}

static size_t euc_jp_size(const uint8_t *text, size_t left)
{
    if (!within(text[1], 0xa1, 0xfe))
        return 1;
    if (text[0] == 0x8f)
        return left > 2 && within(text[2], 0xa1, 0xfe) ? 3 : 1;
    return text[0] == 0x8e || within(text[0], 0xa1, 0xfe) ? 2 : 1;
}

/* A byte that starts no character counts as one. */
static size_t character_size(const struct sample_passage *passage, size_t at)
{
    const uint8_t *text = passage->text.data + at;
    size_t left = passage->text.size - at;
    if (left < 2)
        return 1;
    switch (passage->encoding) {
    case ENCODING_SHIFT_JIS:
        return shift_jis_size(text);
    case ENCODING_EUC_JP:
        return euc_jp_size(text, left);
    case ENCODING_UTF16LE:
    case ENCODING_UTF16BE:
        return 2;
    default: {
        utf8proc_int32_t character;
        utf8proc_ssize_t size = text[0] < 0x80 ? 1 : utf8proc_iterate(text, left, &character);
        return MAX(size, 1);
    }
    }
}

static size_t word_size(const struct sample_passage *passage, size_t at)
{
    struct bytes text = passage->text;
    size_t end = at;
    while (end < text.size && end - at < TOKEN_SIZE_MAX - 1 &&
           within(text.data[end] | ('a' ^ 'A'), 'a', 'z'))
        end++;
    if (end - at < WORD_SIZE_MIN)
        return character_size(passage, at);
    return end - at + (end < text.size && text.data[end] == ' ');
}

static size_t unit_size(const struct sample_passage *passage, size_t at, enum unit unit)
{
    switch (unit) {
    case UNIT_2GRAM:
        return 2;
    case UNIT_3GRAM:
        return 3;
    case UNIT_WORD:
        return word_size(passage, at);
    default:
        return character_size(passage, at);
    }
}

struct utf8_copy {
    char text[PASSAGE_SIZE_MAX * UTF8_SIZE_MAX];
    bool starts[PASSAGE_SIZE_MAX * UTF8_SIZE_MAX + 1];
    uint32_t offsets[PASSAGE_SIZE_MAX]; /* where each character of the passage went */
};

/* Converts a character at a time, to know where each one goes. Returns the size in UTF-8. */
static size_t convert_to_utf8(const struct sample_passage *passage, iconv_t converter,
                              struct utf8_copy *out)
{
    char *to = out->text;
    for (size_t at = 0, size; at < passage->text.size; at += size) {
        char *from = (char *)passage->text.data + at, *start = to;
        size_t left = size = character_size(passage, at), room = UTF8_SIZE_MAX;
        out->offsets[at] = to - out->text;
        if (iconv(converter, &from, &left, &to, &room) == (size_t)-1 && to == start)
            *to++ = (char)NOT_UTF8;
    }
    return to - out->text;
}

/* Unmarks the characters that do not start a morpheme. */
static int join_morphemes(struct sample_passage *passage)
{
    if (passage->encoding != ENCODING_SHIFT_JIS && passage->encoding != ENCODING_EUC_JP)
        return morphemes_split(passage->text, passage->starts);
    iconv_t converter =
        iconv_open("UTF-8", passage->encoding == ENCODING_EUC_JP ? "EUC-JP" : "CP932");
    if (converter == (iconv_t)-1)
        return errno == ENOMEM ? -ENOMEM : 0; /* with no converter, characters will do */
    struct utf8_copy *copy = calloc(1, sizeof *copy);
    int error = -ENOMEM;
    if (copy) {
        size_t size = convert_to_utf8(passage, converter, copy);
        error = morphemes_split(bytes_of(copy->text, size), copy->starts);
    }
    for (size_t at = 0; error == 0 && at < passage->text.size; at++)
        passage->starts[at] = passage->starts[at] && copy->starts[copy->offsets[at]];
    free(copy);
    iconv_close(converter);
    return error;
}

struct unit_marking {
    const struct model *model;
    enum unit unit;
    const struct bytes *passages;
    bool *starts; /* for each byte of the sample */
};

static int mark_passage(void *context, size_t index, unsigned worker)
{
    (void)worker;
    const struct unit_marking *job = context;
    struct sample_passage passage = {.text = job->passages[index]};
    passage.encoding = encoding_verdict(encoding_evidence(passage.text, false));
    for (size_t at = 0; at < passage.text.size; at += unit_size(&passage, at, job->unit))
        passage.starts[at] = true;
    int error = job->unit == UNIT_MORPHEME ? join_morphemes(&passage) : 0;
    memcpy(job->starts + (passage.text.data - job->model->sample->text.data), passage.starts,
           passage.text.size);
    return error < 0 ? error : model_cancel_error(job->model);
}

/* A passage ends after a line, or else a space, or else before a UTF-8 character, if it can. */
static size_t passage_size(struct bytes rest)
{
    if (rest.size <= PASSAGE_SIZE_MAX)
        return rest.size;
    const uint8_t *half = rest.data + PASSAGE_SIZE_MAX / 2;
    const uint8_t *last = memrchr(half, '\n', PASSAGE_SIZE_MAX / 2);
    if (!last)
        last = memrchr(half, ' ', PASSAGE_SIZE_MAX / 2);
    if (last) {
        size_t size = last + 1 - rest.data;
        return size + (size % 2 && last[1] == 0); /* the other half of a UTF-16 unit */
    }
    for (size_t size = PASSAGE_SIZE_MAX; size > PASSAGE_SIZE_MAX - UTF8_SIZE_MAX; size--)
        if (!within(rest.data[size], 0x80, 0xbf))
            return size;
    return PASSAGE_SIZE_MAX;
}

static int mark_units(const struct model *model, enum unit unit, bool *starts)
{
    struct sink passages = {0};
    for (size_t i = 0; i < model->sample->pieces; i++) {
        struct cursor piece = {.rest = sample_piece(model->sample, i)};
        while (piece.rest.size > 0) {
            struct bytes passage = cursor_take(&piece, passage_size(piece.rest));
            list_add(&passages, &passage, sizeof passage);
        }
    }
    struct unit_marking job = {model, unit, LIST_ITEMS(passages, struct bytes), starts};
    int error = sink_error(&passages);
    if (error == 0)
        error = parallel_for(LIST_COUNT(passages, struct bytes), mark_passage, &job);
    sink_free(&passages);
    return error;
}

static int append_piece(struct model *model, struct bytes piece, const bool *starts)
{
    for (size_t at = 0, size; at < piece.size; at += size) {
        size = 1;
        while (at + size < piece.size && !starts[at + size] && size < TOKEN_SIZE_MAX)
            size++;
        int id = size == 1 ? piece.data[at]
                           : vocabulary_add(&model->vocabulary, bytes_of(piece.data + at, size));
        if (id == -ENOSPC) {
            id = piece.data[at];
            size = 1;
        }
        if (id < 0)
            return id;
        model->cells[model->length++] = id;
        if (model->length % CANCEL_INTERVAL == 0 && model_cancel_error(model) < 0)
            return -ECANCELED;
    }
    model->cells[model->length++] = BREAK;
    model->covered += piece.size;
    return 0;
}

int cut_into_units(struct model *model, enum unit unit)
{
    const struct sample *sample = model->sample;
    bool *starts = calloc(sample->text.size + 1, sizeof *starts);
    int error = starts ? mark_units(model, unit, starts) : -ENOMEM;
    if (error == 0)
        error = model_restart(model, sample->text.size + sample->pieces);
    for (size_t i = 0; error == 0 && i < sample->pieces; i++)
        error = append_piece(model, sample_piece(sample, i), starts + model->covered);
    free(starts);
    return error < 0 ? error : model_weigh(model);
}
