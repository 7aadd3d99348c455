/* +loose and +fuzzy. APPROXIMATE_ROUNDS sets how many random cases there are. */
#include <errno.h>
#include <stdlib.h>

#include "search/query/loose_fold.h"
#include "tests/search/query/expect.h"

#define BOTH (TERM_LOOSE | TERM_FUZZY)
#define PHRASE_MAX 12

TEST(loose_ignores_case_width_accents_and_ligatures)
{
    expect(TERM_LOOSE, "abc 12", "ＡＢＣ　１２", "1:[ＡＢＣ　１２]\n");
    expect(TERM_LOOSE, "ＡＢＣ", "abc", "1:[abc]\n");
    expect(TERM_LOOSE, "ガイドパン", "ｶﾞｲﾄﾞﾊﾟﾝ", "1:[ｶﾞｲﾄﾞﾊﾟﾝ]\n");
    expect(TERM_LOOSE, "ｶﾞｲﾄﾞ", "カ\u3099イド", "1:[ガイド]\n");
    expect(TERM_LOOSE, "creme brulee", "Crème BRU\u0302LÉE", "1:[Crème BRÛLÉE]\n");
    expect(TERM_LOOSE, "Łódź", "lodz", "1:[lodz]\n");
    expect(TERM_LOOSE, "office strasse oeuvre", "oﬃce Straße Œuvre", "1:[oﬃce Straße Œuvre]\n");
    expect(TERM_LOOSE, "ish", "ﬁsh", "1:[ﬁsh]\n");
    expect(TERM_LOOSE, "pencil", "pen\u00adcil", "1:[pen\u00adcil]\n");
    expect(TERM_LOOSE, "葛城", "葛\U000e0100城", "1:[葛\U000e0100城]\n");
    expect(TERM_LOOSE, "\"it's\" 1-2", "“it’s” 1–2", "1:[“it’s” 1–2]\n");
}

TEST(loose_keeps_what_makes_another_word)
{
    expect(TERM_LOOSE, "かき", "がき かぎ", "");
    expect(TERM_LOOSE, "カ", "ｶﾞ", "");
    expect(TERM_LOOSE, "バン", "パン ﾊﾟﾝ ハン", "");
    expect(TERM_LOOSE, "하", "한", "");
    expect(TERM_LOOSE, "a=b", "a≠b", "");
    expect(TERM_LOOSE, "therapist", "the rapist", "");
    expect(TERM_LOOSE, "ink pot", "inkpot", "");
}

TEST(loose_white_space_is_one_space_or_nothing)
{
    expect(TERM_LOOSE, "ink pot", "an ink \r\n\t pot.", "1:an [ink ]\n2:[\t pot].\n");
    expect(TERM_LOOSE, " ink\n\npot ", "ink\u00a0pot", "1:[ink\u00a0pot]\n");
    expect(TERM_LOOSE, "万年筆だ！次", "万年\n　筆だ！\n次", "1:[万年]\n2:[　筆だ！]\n3:[次]\n");
    expect(TERM_LOOSE, "万年 筆", "万年筆", "1:[万年筆]\n");
}

TEST(loose_passes_over_ruby_and_notes_and_still_finds_them)
{
    const char *text = "この｜万年筆《まんねんひつ》［＃「※［＃注］」に傍点］で書く";
    expect(TERM_LOOSE, "この万年筆で", text,
           "1:[この｜万年筆《まんねんひつ》［＃「※［＃注］」に傍点］で]書く\n");
    assert_int_equal(answer(TERM_LOOSE, "まんねんひつ", text), 1);
    assert_int_equal(answer(TERM_LOOSE, "筆《まん", text), 1);
    assert_int_equal(answer(TERM_LOOSE, "《まんねんひつ》", text), 1);
    assert_int_equal(answer(TERM_LOOSE, "万年筆《ふで》で", "万年筆で"), 1);
    assert_int_equal(answer(TERM_LOOSE, "筆で", "筆《ふ\nで》で 筆［注］で"), 0);
}

TEST(fuzzy_allows_one_edit_anywhere)
{
    const char *near[] = {"kernel", "ernel", "xernel",  "kenel",  "kerrnel",
                          "kermel", "kerne", "kerné l", "keénel", "ker\nnel"};
    for (size_t i = 0; i < COUNT_OF(near); i++)
        assert_int_equal(answer(TERM_FUZZY, "kernel", near[i]), i != 7);
    expect(TERM_FUZZY, "kernel", "krenel KERNEL kxrnxl", "");
    expect(TERM_FUZZY, "万年筆です", "千年筆です\n万年です", "1:千[年筆です]\n2:[万年です]\n");
    expect(TERM_FUZZY, "pen", "x\nen\npe\nx", "2:[en]\n3:[pe]\n");
}

TEST(they_stack_with_the_other_modifiers)
{
    expect(TERM_FUZZY | TERM_ICASE, "kernel", "KERMEL", "1:[KERMEL]\n");
    expect(TERM_FUZZY | TERM_WORD, "pen", "ten pens open opens tens pin happen",
           "1:[ten] [pens] [open] opens tens [pin] happen\n");
    expect(TERM_FUZZY | TERM_BYTES, "cafe!", "café! cafi!", "1:café! [cafi!]\n");
    expect(TERM_LOOSE | TERM_WORD, "pen", "pen\u00adcil o\u00adpen PÉN",
           "1:pen\u00adcil o\u00adpen [PÉN]\n");
    expect(TERM_LOOSE | TERM_WORD, "ish", "ﬁsh", "");
    expect(BOTH | TERM_WORD, "ish", "ﬁsh", "1:[ﬁsh]\n");
    expect(BOTH, "creme brule", "CRÈM\nBRÛLÉE", "1:[CRÈM]\n2:[BRÛLÉ]E\n");
    expect(BOTH, "a 日本", "語 日本", "");
    assert_int_equal(answer(TERM_XML | TERM_LOOSE, "a=cafe noir", "<a>Café\n <b>noir</b></a>"), 1);
    assert_int_equal(answer(TERM_XML | TERM_FUZZY, "a@k=kernel", "<a k='xernel'/>"), 1);
    assert_int_equal(answer(TERM_XML | TERM_FUZZY, "a=kernel", "<r><a/>kernel</r>"), 0);
}

TEST(what_has_no_meaning_is_refused)
{
    assert_int_equal(answer(TERM_LOOSE | TERM_REGEX, "ab", ""), -EINVAL);
    assert_int_equal(answer(TERM_FUZZY | TERM_REGEX, "ab", ""), -EINVAL);
    assert_int_equal(answer(TERM_LOOSE | TERM_BYTES, "ab", ""), -EINVAL);
    assert_int_equal(answer(TERM_LOOSE, "a\xff", ""), -EINVAL);
    assert_int_equal(answer(TERM_LOOSE, " \u0301", ""), -EINVAL);
    assert_int_equal(answer(TERM_FUZZY, "é", ""), -EINVAL);
    struct sink pattern = {0};
    put_repeated(&pattern, "a", 1025);
    struct term term = {TERM_FUZZY, sink_bytes(&pattern)};
    assert_int_equal(query_answer_text(term, term.pattern, ENCODING_UTF8, "", NULL), -EINVAL);
    sink_free(&pattern);
}

TEST(every_character_is_a_source_of_its_units)
{
    for (uint32_t character = 0; character < 0x30000; character++) {
        uint32_t units[FOLD_UNITS_MAX], sources[FOLD_SOURCES_MAX];
        size_t count = loose_fold(character, units);
        if ((count == 0) != in_ranges(character, loose_ignored, IGNORED_RANGES))
            fail_msg("U+%04X is ignored by surprise", character);
        while (count-- > 0 && units[count] != character) {
            size_t left = loose_sources(units[count], sources);
            while (left > 0 && sources[left - 1] != character)
                left--;
            if (left == 0)
                fail_msg("U+%04X", character);
        }
    }
}

/* The rare end of the phrase is blocks away from its start, and is all that a part may hold. */
TEST(gap_may_be_longer_than_a_block)
{
    struct sink text = {0}, lines = {0};
    put_repeated(&text, ".", BLOCK_TEXT_SIZE - 3);
    sink_printf(&text, "to");
    put_repeated(&text, " \t", BLOCK_TEXT_SIZE + 7);
    sink_printf(&text, "quickjumpy");
    struct test_document document;
    test_document_init(&document, sink_bytes(&text), NULL, 0);
    struct term term = term_of(TERM_LOOSE, "to quickjumpy");
    assert_int_equal(query_answer(&term, 1, &document.document, "", &lines), 1);
    struct query *query;
    require(query_new(&term, 1, NULL, &query, NULL) == 0);
    assert_int_equal(query_matches_part(query, &document.document, 3, 4), 1);
    query_free(query);
    test_document_free(&document);
    sink_free(&text);
    sink_free(&lines);
}

/* The reference knows nothing of the product's tables. Its texts are made of these atoms, each with
 * its normal form written out: a letter for each unit, in upper case for Japanese. */
static const struct atom {
    const char *text, *normal;
} atoms[] = {
    {"e", "e"},
    {"f", "f"},
    {"i", "i"},
    {"k", "k"},
    {"s", "s"},
    {"x", "x"},
    {"-", "-"},
    {" ", " "},
    {"カ", "K"},
    {"ガ", "G"},
    {"の", "N"},
    {"神", "J"},
    {"筆", "F"},
    {"、", "C"},
    {"E", "e"},
    {"é", "e"},
    {"e\u0301", "e"},
    {"ệ", "e"},
    {"Ｅ", "e"},
    {"ﬁ", "fi"},
    {"ﬀ", "ff"},
    {"İ", "i"},
    {"\u212a", "k"},
    {"ｋ", "k"},
    {"ß", "ss"},
    {"S", "s"},
    {"X\u0331", "x"},
    {"―", "-"},
    {"‐", "-"},
    {"\n", " "},
    {"\r\n", " "},
    {"　", " "},
    {"\u00a0", " "},
    {"ｶ", "K"},
    {"ｶﾞ", "G"},
    {"カ\u3099", "G"},
    {"\ufa19", "J"},
    {"､", "C"},
    {"\u00ad", ""},
    {"\ufe00", ""},
    {"｜", ""},
    {"《るび》", ""},
    {"［＃「ろ《る》」に傍点］", ""},
};
#define PLAIN_ATOMS 14 /* these come first, and are one character in NFC each */

/* Half of the cases are in these, which have most of the atoms. The rest are in any encoding. */
static const enum encoding usual_encodings[] = {ENCODING_UTF8, ENCODING_UTF8, ENCODING_UTF16LE,
                                                ENCODING_SHIFT_JIS};

struct sample {
    struct sink text, normal;
};

static void add_atom(struct sample *sample, const struct atom *atom)
{
    sink_printf(&sample->text, "%s", atom->text);
    sink_printf(&sample->normal, "%s", atom->normal);
}

static bool is_japanese(int unit)
{
    return unit >= 'A' && unit <= 'Z';
}

static void squeeze_blanks(struct sink *normal)
{
    uint8_t *units = normal->data;
    size_t kept = 0;
    for (size_t i = 0; i < normal->size; i++) {
        int before = kept > 0 ? units[kept - 1] : 'a', after = units[i + 1];
        bool joins = is_japanese(before) ? is_japanese(after) || after == '-'
                                         : is_japanese(after) && before == '-';
        if (units[i] != ' ' || (after != ' ' && !joins))
            units[kept++] = units[i];
    }
    normal->size = kept;
}

/* The least edit distance of the pattern to any part of the text, by Sellers's table. */
static size_t least_distance(struct bytes pattern, struct bytes text)
{
    size_t column[2 * PHRASE_MAX + 1], least = pattern.size;
    for (size_t i = 0; i <= pattern.size; i++)
        column[i] = i;
    for (size_t at = 0; at < text.size; at++) {
        for (size_t i = 1, diagonal = 0; i <= pattern.size; i++) {
            size_t replaced = diagonal + (pattern.data[i - 1] != text.data[at]);
            diagonal = column[i];
            column[i] = MIN(replaced, MIN(column[i], column[i - 1]) + 1);
        }
        least = MIN(least, column[pattern.size]);
    }
    return least;
}

struct random_case {
    uint64_t seed;
    unsigned flags;
    enum encoding encoding;
    const struct atom *usable[COUNT_OF(atoms)];
    size_t usable_count;
};

static void choose_atoms(struct random_case *random)
{
    struct sink stored = {0};
    random->usable_count = 0;
    for (size_t i = 0; i < (random->flags & TERM_LOOSE ? COUNT_OF(atoms) : PLAIN_ATOMS); i++) {
        if ((i < 2 || random_below(&random->seed, 4) > 0) &&
            text_save(bytes_of_string(atoms[i].text), random->encoding, 0, &stored))
            random->usable[random->usable_count++] = &atoms[i];
    }
    sink_free(&stored);
}

static const struct atom *any_atom(struct random_case *random)
{
    return random->usable[random_below(&random->seed, random->usable_count)];
}

/* Adds the phrase in other spellings, with gaps, and now and then an edit. */
static void add_respelled(struct random_case *random, const struct atom **phrase, size_t length,
                          struct sample *sample)
{
    for (size_t i = 0; i < length; i++) {
        const struct atom *atom = any_atom(random);
        size_t edit = random_below(&random->seed, 3 * length);
        if (edit < 2 || (edit < 2 * length && atom->normal[0] == '\0') ||
            (atom->normal[0] == ' ' && (random->flags & TERM_LOOSE)))
            add_atom(sample, atom);
        while (strcmp(atom->normal, phrase[i]->normal) != 0)
            atom = any_atom(random);
        if (edit != 1 && edit != 2)
            add_atom(sample, atom);
    }
}

/* Returns whether the case has a hit. */
static bool check_random_case(struct random_case *random, bool across_seam)
{
    struct sample pattern = {0}, sample = {0};
    struct sink stored = {0};
    const struct atom *phrase[PHRASE_MAX];
    size_t length = (across_seam ? 8 : 3) + random_below(&random->seed, 5);
    for (size_t i = 0; i < length; i++) {
        do
            phrase[i] = any_atom(random);
        while ((i == 0 || i == length - 1) && phrase[i]->normal[0] <= ' ');
        add_atom(&pattern, phrase[i]);
    }
    /* The phrase comes after random text, or after text that holds no candidate. */
    size_t goal = across_seam ? BLOCK_TEXT_SIZE - random_below(&random->seed, 40) : 60;
    bool thick = !across_seam || random_below(&random->seed, 3) == 0;
    for (size_t size = 0; size < goal; size += stored.size) {
        struct sample part = {0};
        for (size_t i = 0; i <= (goal - size) / 64; i++)
            add_atom(&part, thick ? any_atom(random) : &(struct atom){"0", "0"});
        require(text_save(sink_bytes(&part.text), random->encoding, 0, &stored));
        add_atom(&sample, &(struct atom){(char *)part.text.data, (char *)part.normal.data});
        sink_free(&part.text);
        sink_free(&part.normal);
    }
    add_respelled(random, phrase, length, &sample);
    for (size_t i = random_below(&random->seed, 30); i-- > 0;)
        add_atom(&sample, any_atom(random));
    if (random->flags & TERM_LOOSE) {
        squeeze_blanks(&pattern.normal);
        squeeze_blanks(&sample.normal);
    }
    bool expected = least_distance(sink_bytes(&pattern.normal), sink_bytes(&sample.normal)) <=
                    !!(random->flags & TERM_FUZZY);
    require(text_save(sink_bytes(&sample.text), random->encoding, 0, &stored));
    struct term term = {random->flags, sink_bytes(&pattern.text)};
    if (query_answer_text(term, sink_bytes(&stored), random->encoding, "", NULL) != expected)
        fail_msg("flags %u, %s: '%s' should give %d in text that ends '%s'", term.flags,
                 encoding_name(random->encoding), pattern.text.data, expected,
                 sample.text.data + sample.text.size - MIN(sample.text.size, 400));
    struct sink *sinks[] = {&pattern.text, &pattern.normal, &sample.text, &sample.normal, &stored};
    for (size_t i = 0; i < COUNT_OF(sinks); i++)
        sink_free(sinks[i]);
    return expected;
}

TEST(random_cases_equal_the_reference)
{
    static const unsigned flags[] = {TERM_LOOSE, TERM_FUZZY, BOTH};
    const char *setting = getenv("APPROXIMATE_ROUNDS");
    size_t rounds = setting ? strtoul(setting, NULL, 10) : 420, hits = 0;
    struct random_case random = {.seed = 15};
    for (size_t round = 0; round < rounds; round++) {
        random.flags = flags[round % COUNT_OF(flags)];
        random.encoding = (enum encoding)random_below(&random.seed, ENCODINGS);
        if (round % 2 || random.encoding == ENCODING_UNKNOWN || random.encoding == ENCODING_OTHER)
            random.encoding =
                usual_encodings[random_below(&random.seed, COUNT_OF(usual_encodings))];
        choose_atoms(&random);
        hits += check_random_case(&random, round % 7 == 0);
    }
    assert_in_range(hits, rounds / 4, rounds * 9 / 10);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(loose_ignores_case_width_accents_and_ligatures),
        cmocka_unit_test(loose_keeps_what_makes_another_word),
        cmocka_unit_test(loose_white_space_is_one_space_or_nothing),
        cmocka_unit_test(loose_passes_over_ruby_and_notes_and_still_finds_them),
        cmocka_unit_test(fuzzy_allows_one_edit_anywhere),
        cmocka_unit_test(they_stack_with_the_other_modifiers),
        cmocka_unit_test(what_has_no_meaning_is_refused),
        cmocka_unit_test(every_character_is_a_source_of_its_units),
        cmocka_unit_test(gap_may_be_longer_than_a_block),
        cmocka_unit_test(random_cases_equal_the_reference),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
