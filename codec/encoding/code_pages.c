/* A high byte costs what its character does in the language. Each pair of neighbours adds a cost by
 * their kinds, since text read in the wrong page has capitals and signs in the middle of words, and
 * words in two scripts. */
#include "codec/encoding/code_pages.h"

#include <assert.h>
#include <iconv.h>
#include <pthread.h>
#include <utf8proc.h>

#include "codec/encoding/characters.h"
#include "codec/encoding/languages.h"

enum {
    COST_CAPITAL = BITS(3),
    COST_LETTER_MAX = BITS(11),
    COST_FOREIGN_LETTER = BITS(14),
    /* In a list of names, say, which has letters of many languages. */
    COST_ANY_LETTER = BITS(9.5),
    COST_COMMON_SIGN = BITS(9),
    COST_BOX = BITS(11),
    COST_MARK = BITS(10),
    COST_RARE_SIGN = BITS(14),
    COST_UNDEFINED = BITS(32),

    COST_SCRIPT_CHANGE = BITS(7),
    COST_CASE_RISES = BITS(7),
    COST_TWO_ACCENTS = BITS(2.5),
    COST_SIGN_IN_WORD = BITS(5),
    COST_TWO_SIGNS = BITS(1),
    COST_AFTER_FINAL = BITS(7),
    SAVED_BY_CAPITALS = BITS(2.5),
    SAVED_BY_BOXES = BITS(3.5),
    SAVED_BY_RULE = BITS(6.5), /* more, if it is the same one again */
    /* Where a few high bytes are a word of another script, they may well be a Latin "à". */
    COST_WORD_EDGE = BITS(1.5),
    SAVED_WITHIN_WORD = BITS(0.5),
};

/* What a character is to its neighbours. Letters come last, each capital after its small one. */
enum character_kind {
    KIND_SPACE, /* and whatever else may stand anywhere */
    KIND_OPENING,
    KIND_CLOSING,
    KIND_SIGN,
    KIND_BOX,
    KIND_FINAL, /* a letter that ends a word */
    KIND_ASCII,
    KIND_ASCII_CAPITAL,
    KIND_LATIN,
    KIND_LATIN_CAPITAL,
    KIND_OTHER,
    KIND_OTHER_CAPITAL,
    KINDS
};

static struct code_page {
    uint16_t characters[HIGH_BYTES]; /* 0 where there is none */
    uint8_t kinds[2 * HIGH_BYTES];
} pages[ENCODINGS];

static int8_t pair_costs[KINDS][KINDS];
static uint8_t byte_costs[HIGH_BYTES][PAGE_MODELS_MAX];
static uint8_t model_encodings[PAGE_MODELS_MAX];
static unsigned model_count;

/* The character's place in the list, or -1. */
static int place_in(const char32_t *list, uint32_t character)
{
    for (int place = 0; list[place]; place++) {
        if (list[place] == character)
            return place;
    }
    return -1;
}

static enum character_kind kind_of(uint32_t character)
{
    utf8proc_category_t category = utf8proc_category((utf8proc_int32_t)character);
    bool capital = category == UTF8PROC_CATEGORY_LU;
    if (character < 0x80)
        return is_ascii_letter(character) ? KIND_ASCII + capital : KIND_SPACE;
    if (place_in(U"’‘“”«»–—…\u00a0\u00ad´\u200e\u200f", character) >= 0)
        return KIND_SPACE;
    if (place_in(U"„‚¿¡§£•№", character) >= 0)
        return KIND_OPENING;
    if (place_in(U"®™²³ºª°،؛؟", character) >= 0)
        return KIND_CLOSING;
    if (place_in(U"ςךםןףץةى", character) >= 0)
        return KIND_FINAL;
    if (within(character, 0x2500, 0x25a0))
        return KIND_BOX;
    if (character == U'ƒ' || character == U'µ' ||
        !(capital || category == UTF8PROC_CATEGORY_LL || category == UTF8PROC_CATEGORY_LO ||
          category == UTF8PROC_CATEGORY_MN))
        return KIND_SIGN;
    return (character < 0x370 || character > 0x1dff ? KIND_LATIN : KIND_OTHER) + capital;
}

static bool is_capital(enum character_kind kind)
{
    return kind == KIND_ASCII_CAPITAL || kind == KIND_LATIN_CAPITAL || kind == KIND_OTHER_CAPITAL;
}

static int pair_cost(enum character_kind left, enum character_kind right)
{
    bool left_letter = left >= KIND_FINAL, right_letter = right >= KIND_FINAL;
    if (left == KIND_SPACE || right == KIND_SPACE)
        return left >= KIND_OTHER || right >= KIND_OTHER ? COST_WORD_EDGE : 0;
    if (!left_letter && !right_letter)
        return left == KIND_BOX && right == KIND_BOX ? -SAVED_BY_BOXES : COST_TWO_SIGNS;
    if (!left_letter || !right_letter)
        return left == KIND_OPENING || right == KIND_CLOSING ? 0 : COST_SIGN_IN_WORD;
    int cost = left == KIND_FINAL ? COST_AFTER_FINAL : 0;
    if (within(left, KIND_ASCII, KIND_LATIN_CAPITAL) !=
        within(right, KIND_ASCII, KIND_LATIN_CAPITAL))
        cost += COST_SCRIPT_CHANGE;
    if (within(left, KIND_LATIN, KIND_LATIN_CAPITAL) &&
        within(right, KIND_LATIN, KIND_LATIN_CAPITAL))
        cost += COST_TWO_ACCENTS;
    if (left >= KIND_OTHER && right >= KIND_OTHER)
        cost -= SAVED_WITHIN_WORD;
    if (is_capital(right) && !is_capital(left))
        cost += COST_CASE_RISES;
    else if (is_capital(right) && right != KIND_ASCII_CAPITAL)
        cost -= SAVED_BY_CAPITALS;
    return cost;
}

/* `language` is NULL for any that is written in Latin letters. */
static int character_cost(uint32_t character, const struct language *language)
{
    if (character < 0xa0)
        return COST_UNDEFINED;
    enum character_kind kind = kind_of(character);
    if (kind < KIND_FINAL)
        return kind == KIND_BOX                                             ? COST_BOX
               : kind != KIND_SIGN || place_in(U"€©·×½±µ¥", character) >= 0 ? COST_COMMON_SIGN
                                                                            : COST_RARE_SIGN;
    int capital = is_capital(kind) ? COST_CAPITAL : 0;
    if (!language)
        return COST_ANY_LETTER + capital;
    int place = place_in(language->letters, character);
    if (place < 0)
        place =
            place_in(language->letters, (uint32_t)utf8proc_tolower((utf8proc_int32_t)character));
    if (place >= 0)
        return MIN(language->first_cost + place * language->per_ten / 10, COST_LETTER_MAX) +
               capital;
    bool mark = utf8proc_category((utf8proc_int32_t)character) == UTF8PROC_CATEGORY_MN;
    return mark ? COST_MARK : COST_FOREIGN_LETTER + capital;
}

static void add_model(enum encoding encoding, const struct language *language)
{
    assert(model_count < PAGE_MODELS_MAX);
    for (size_t i = 0; i < HIGH_BYTES; i++)
        byte_costs[i][model_count] =
            (uint8_t)character_cost(pages[encoding].characters[i], language);
    model_encodings[model_count++] = (uint8_t)encoding;
}

static bool load_page(enum encoding encoding)
{
    struct code_page *page = &pages[encoding];
    iconv_t converter = iconv_open("UCS-2LE", encoding_iconv_name(encoding));
    if (converter == (iconv_t)-1)
        return false;
    for (unsigned i = 0; i < HIGH_BYTES; i++) {
        uint8_t byte = (uint8_t)(HIGH_BYTES + i), unit[2] = {0};
        char *in = (char *)&byte, *out = (char *)unit;
        size_t in_left = 1, room = sizeof(unit);
        iconv(converter, &in, &in_left, &out, &room);
        iconv(converter, NULL, NULL, &out, &room);
        page->characters[i] = (uint16_t)(unit[0] | unit[1] << 8);
        page->kinds[i] = (uint8_t)kind_of(i);
        page->kinds[byte] = (uint8_t)kind_of(page->characters[i]);
    }
    iconv_close(converter);
    return true;
}

static void load_models(void)
{
    for (enum character_kind left = 0; left < KINDS; left++) {
        for (enum character_kind right = 0; right < KINDS; right++)
            pair_costs[left][right] = (int8_t)pair_cost(left, right);
    }
    for (uint64_t left = ENCODINGS_CODE_PAGES; left; left &= left - 1) {
        enum encoding encoding = encoding_first(left);
        if (!load_page(encoding))
            continue;
        for (size_t i = 0; i < language_count; i++) {
            if (encoding_in(encoding, languages[i].pages))
                add_model(encoding, &languages[i]);
        }
        if (encoding == ENCODING_WINDOWS_1252 || encoding == ENCODING_WINDOWS_1250)
            add_model(encoding, NULL);
    }
}

unsigned code_pages_models(void)
{
    static pthread_once_t loaded = PTHREAD_ONCE_INIT;
    pthread_once(&loaded, load_models);
    return model_count;
}

enum encoding code_pages_encoding(unsigned model)
{
    return model_encodings[model];
}

/* The neighbours of which at least one is a high byte. */
struct byte_pairs {
    size_t count;
    uint8_t left[2 * PRICED_BYTES_MAX], right[2 * PRICED_BYTES_MAX];
};

static void list_pairs(struct bytes text, struct byte_pairs *pairs)
{
    pairs->count = 0;
    for (size_t at = 1; at < text.size; at++) {
        if ((text.data[at - 1] | text.data[at]) < 0x80)
            continue;
        assert(pairs->count < COUNT_OF(pairs->left));
        pairs->left[pairs->count] = text.data[at - 1];
        pairs->right[pairs->count++] = text.data[at];
    }
}

static int cost_of_pairs(const struct byte_pairs *pairs, enum encoding encoding)
{
    const uint8_t *kinds = pages[encoding].kinds;
    int cost = 0;
    for (size_t i = 0; i < pairs->count; i++) {
        unsigned left = pairs->left[i], right = pairs->right[i];
        cost += pair_costs[kinds[left]][kinds[right]];
        if (left == right && kinds[left] == KIND_BOX)
            cost -= SAVED_BY_RULE;
    }
    return cost;
}

void code_pages_price(struct bytes text, int costs[PAGE_MODELS_MAX])
{
    uint16_t sums[PAGE_MODELS_MAX] = {0};
    for (size_t at = 0; at < text.size; at++) {
        if (text.data[at] < 0x80)
            continue;
        for (size_t model = 0; model < PAGE_MODELS_MAX; model++)
            sums[model] += byte_costs[text.data[at] - HIGH_BYTES][model];
    }
    struct byte_pairs pairs;
    list_pairs(text, &pairs);
    int of_pairs = 0;
    for (unsigned model = 0; model < model_count; model++) {
        if (model == 0 || model_encodings[model] != model_encodings[model - 1])
            of_pairs = cost_of_pairs(&pairs, model_encodings[model]);
        costs[model] = sums[model] + of_pairs;
    }
}

int code_pages_price_one(struct bytes text, unsigned model)
{
    struct byte_pairs pairs;
    list_pairs(text, &pairs);
    int cost = cost_of_pairs(&pairs, model_encodings[model]);
    for (size_t at = 0; at < text.size; at++)
        cost += text.data[at] < 0x80 ? 0 : byte_costs[text.data[at] - HIGH_BYTES][model];
    return cost;
}

bool code_pages_agree(enum encoding a, enum encoding b, const bool seen[HIGH_BYTES])
{
    for (size_t i = 0; i < HIGH_BYTES; i++) {
        if (seen[i] && pages[a].characters[i] != pages[b].characters[i])
            return false;
    }
    return true;
}
