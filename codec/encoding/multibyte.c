/* The standards sort their characters into rows by kind and by how common they are, so a row says
 * much of a character's cost. A short list of the commonest tells apart the encodings that use the
 * same rows. */
#include "codec/encoding/multibyte.h"

#include <iconv.h>
#include <pthread.h>

enum {
    COST_KANA = BITS(7),
    COST_FREQUENT = BITS(8.5), /* also katakana and punctuation */
    COST_FULL_WIDTH = BITS(11.5),
    COST_COMMON = BITS(13),
    COST_RARE = BITS(17),
    COST_VERY_RARE = BITS(21),
    COST_UNASSIGNED = BITS(30),
    COST_BAD = BITS(26),
    COST_CUT = BITS(7),

    COST_HALF_WIDTH_COMMON = BITS(5),
    COST_HALF_WIDTH = BITS(6.5),
    COST_HALF_WIDTH_RARE = BITS(10),
    COST_VOICING = BITS(2.5),
    COST_HALF_WIDTH_START = BITS(2.5),

    /* These scripts seldom touch a Latin letter. */
    COST_SCRIPT_CHANGE = BITS(4),
    /* What a second byte would have cost if it were the ASCII that it looks like. */
    COST_ASCII_TRAIL = BITS(4),

    COST_UTF8_LETTER = BITS(7.5),
    COST_UTF8_SIGN = BITS(10),
    COST_UTF8_LONG = BITS(12),
    COST_UTF8_ASTRAY = BITS(14), /* more, for a letter among others that it does not go with */
    COST_UTF8_ODD = BITS(24),
    COST_UTF8_BAD = BITS(18),
};

#define BAD_BYTES_ENOUGH 4
#define PAIRS 0x8000

struct priced_character {
    size_t size; /* more than the text has, if it is cut */
    int cost;
};

/* Prices the character that starts with the high byte text.data[at]. */
typedef struct priced_character (*pricer)(struct bytes text, size_t at);

static const struct priced_character bad_byte = {1, COST_BAD};

static const char frequent_kanji[] =
    "日一人年大十二本中長出三時行見月後前生五間上東四今金九入学高円子外八六下来気小七山話女北午百書"
    "先"
    "名川千水半男西電校語土木聞食車何南万毎白天母火右読友左休父雨会同事自社発者地業方新場員立開手力"
    "問"
    "代明動京目通言理体田主題意不作用度強公持野以思家世多正安院心界教文元重近考画海売知道集別物使品"
    "計"
    "死特私始朝運終台広住無真有口少町料工建空急止送切転研足究楽起着店病質待試族銀早映親験英医仕去味"
    "写"
    "字答夜音注帰古歌買悪図週室歩風紙黒花春赤青館屋色走秋夏習駅洋旅服夕借曜飲肉貸堂鳥飯勉冬昼茶弟牛"
    "魚"
    "表示定数合指設値分的部対成要実更変能必可情報最内全当性化関所都";
static const char frequent_simplified[] = "的一是不了在人有我他这个们中来上大为和国地到以说时要就出"
                                          "会可也你对生能而子那得于着下自之年过发后"
                                          "作里用道行所然家种事成方多经么去法学如都同现当没动面起看"
                                          "定天分还进好小部其些主样理心她本前开但因"
                                          "只从想实日军者意无力它与长把机十民第公此已工使情明性知全"
                                          "三又关点正业外将两高间由问很最重并物手应"
                                          "战向头文体政美相见被利什二等产或新己制身果加西斯月话合回"
                                          "特代内信表化老给世位次度门任常先海通教儿"
                                          "原东声提立及比员解水名真论处走义各入几口认条平系气题活尔"
                                          "更别打女变四神总何电数安少报才结反受目太"
                                          "量再感建务做接必场件计管期市直德资命山金指克许统区保至队"
                                          "形社便空决治展马科司五基眼书非则听白却界"
                                          "达光放强即像难且权思王象完设式色路记南品住告类求据程北边"
                                          "死张该交规万取拉格望觉术领共确传师观清今"
                                          "切院让识候带导争运字选项错误输显示号请效";
static const char frequent_traditional[] =
    "的一是不了在人有我他這個們中來上大為和國地到以說時要就出會可也你對生能而子那得於著下自之年過發"
    "後"
    "作裡用道行所然家種事成方多經麼去法學如都同現當沒動面起看定天分還進好小部其些主樣理心她本前開但"
    "因"
    "只從想實日者意無力它與長把機十民第公此已工使情明性知全三又關點正業外將兩高間由問很最重並物手應"
    "向頭文體政美相見被利什二等產或新己制身果加西月話合回特代內信表化老給世位次度門任常先海通教"
    "原東提立及比員解水名真論處義各入幾口認條平系氣題更別打女變四總何電數安少報才結反受目太"
    "量再感建務做接必場件計管期市直資命山金指許統區保至形社便空決設式字選項錯誤輸顯示號請效檔案";
static const char frequent_hangul[] =
    "이다는의에을를하가고지한로기서은사리도자시대어수인나정일아그해있적들으부라것니상전보게제주만과"
    "스구"
    "면여요장소했내성동우국없문용마경되거위원신습합화러비치개할계음공연무중모방오세드트업었생관선행"
    "유미"
    "실된물학와명터파않입력법작름식분결데때말야조진회안간저같년알람까바각재체발류프록값옵션";

static uint8_t frequent_pairs[ENCODING_CP949 + 1][PAIRS / 8];

static unsigned pair_of(unsigned lead, unsigned trail)
{
    return (lead & 0x7f) << 8 | trail;
}

/* A cost for a pair in a row of common characters. */
static int common_cost(enum encoding encoding, unsigned lead, unsigned trail)
{
    unsigned pair = pair_of(lead, trail);
    if (frequent_pairs[encoding][pair / 8] >> pair % 8 & 1)
        return COST_FREQUENT + (encoding <= ENCODING_EUC_JP ? BITS(1.5) : 0);
    return COST_COMMON + (encoding <= ENCODING_EUC_JP ? 0 : BITS(0.5));
}

/* By the character's row in JIS X 0208, or in the vendors' rows after it. */
static int jis_cost(enum encoding encoding, unsigned row, unsigned lead, unsigned trail)
{
    if (row == 4)
        return COST_KANA;
    if (row == 1 || row == 5)
        return COST_FREQUENT;
    if (row <= 3 || row == 8)
        return COST_FULL_WIDTH;
    if (within(row, 16, 47))
        return common_cost(encoding, lead, trail);
    if (row <= 8 || row == 13 || within(row, 48, 84) || within(row, 115, 119))
        return COST_RARE;
    return COST_UNASSIGNED;
}

static int half_width_cost(unsigned before, unsigned kana)
{
    /* In order: a i u o ka ki ku ko sa shi su ta chi to na ha ma mi ya yo ra ri ru n. */
    static const char common[] = "\xb1\xb2\xb3\xb5\xb6\xb7\xb8\xba\xbb\xbc\xbd\xc0\xc1\xc4\xc5\xca"
                                 "\xcf\xd0\xd4\xd6\xd7\xd8\xd9\xdd";
    bool takes_circle = within(before, 0xca, 0xce), opens = !within(before, 0xa1, 0xdf);
    if (kana == 0xdf)
        return takes_circle ? COST_VOICING : COST_VERY_RARE;
    if (kana == 0xde)
        return takes_circle || within(before, 0xb6, 0xc4) || before == 0xb3 ? COST_VOICING
                                                                            : COST_VERY_RARE;
    /* Small kana, the long mark and n start no word. */
    if (opens && (within(kana, 0xa7, 0xb0) || kana == 0xdd))
        return COST_RARE;
    int cost = kana < 0xac                 ? COST_HALF_WIDTH_RARE
               : strchr(common, (int)kana) ? COST_HALF_WIDTH_COMMON
                                           : COST_HALF_WIDTH;
    return cost + opens * COST_HALF_WIDTH_START;
}

static struct priced_character shift_jis(struct bytes text, size_t at)
{
    unsigned lead = text.data[at], trail = byte_at(text, at + 1);
    if (within(lead, 0xa1, 0xdf))
        return (struct priced_character){1, half_width_cost(byte_at(text, at - 1), lead)};
    if (lead == 0x80 || lead == 0xa0 || lead > 0xfc || !within(trail, 0x40, 0xfc) || trail == 0x7f)
        return bad_byte;
    unsigned row = 2 * (lead - (lead < 0xa0 ? 0x81 : 0xc1)) + 1 + (trail >= 0x9f);
    return (struct priced_character){2, jis_cost(ENCODING_SHIFT_JIS, row, lead, trail)};
}

static struct priced_character euc_jp(struct bytes text, size_t at)
{
    unsigned lead = text.data[at], trail = byte_at(text, at + 1);
    if (lead == 0x8e && within(trail, 0xa1, 0xdf))
        return (struct priced_character){2, COST_FULL_WIDTH};
    if (!within(trail, 0xa1, 0xfe) || (lead != 0x8f && !within(lead, 0xa1, 0xfe)))
        return bad_byte;
    if (lead == 0x8f)
        return (struct priced_character){3, COST_BAD};
    return (struct priced_character){2, jis_cost(ENCODING_EUC_JP, lead - 0xa0, lead, trail)};
}

static struct priced_character gb18030(struct bytes text, size_t at)
{
    unsigned lead = text.data[at], trail = byte_at(text, at + 1);
    if (within(lead, 0x81, 0x98) && within(trail, '0', '9') &&
        within(byte_at(text, at + 2), 0x81, 0xfe) && within(byte_at(text, at + 3), '0', '9'))
        return (struct priced_character){4, COST_COMMON};
    if (!within(lead, 0x81, 0xfe) || !within(trail, 0x40, 0xfe) || trail == 0x7f)
        return bad_byte;
    int cost = lead < 0xa1 || trail < 0xa1 ? COST_VERY_RARE - BITS(2)
               : lead == 0xa1              ? COST_FREQUENT + BITS(1)
               : lead == 0xa3              ? COST_FREQUENT + BITS(1)
               : lead == 0xa9              ? COST_COMMON
               : lead < 0xaa               ? COST_RARE
               : within(lead, 0xb0, 0xd7)  ? common_cost(ENCODING_GB18030, lead, trail)
               : within(lead, 0xd8, 0xf7)  ? COST_RARE + BITS(1)
                                           : COST_UNASSIGNED;
    return (struct priced_character){2, cost};
}

static struct priced_character big5(struct bytes text, size_t at)
{
    unsigned lead = text.data[at], trail = byte_at(text, at + 1);
    if (!within(lead, 0x87, 0xfe) || !(within(trail, 0x40, 0x7e) || within(trail, 0xa1, 0xfe)))
        return bad_byte;
    int cost = lead == 0xa1               ? COST_FREQUENT + (trail > 0x7e ? BITS(4) : 0)
               : within(lead, 0xa2, 0xa3) ? COST_COMMON + BITS(1)
               : within(lead, 0xa4, 0xc6) ? common_cost(ENCODING_BIG5, lead, trail)
               : within(lead, 0xc9, 0xf9) ? COST_VERY_RARE - BITS(1)
                                          : COST_VERY_RARE + BITS(2);
    return (struct priced_character){2, cost};
}

static struct priced_character cp949(struct bytes text, size_t at)
{
    unsigned lead = text.data[at], trail = byte_at(text, at + 1);
    bool extended = lead < 0xa1 || trail < 0xa1;
    if (!within(lead, 0x81, 0xfd) || !(within(trail, 0x81, 0xfe) || is_ascii_letter(trail)) ||
        (extended && lead > 0xc6))
        return bad_byte;
    int cost = extended                   ? COST_VERY_RARE + BITS(2)
               : lead == 0xa1             ? COST_FULL_WIDTH
               : lead < 0xad              ? COST_RARE - BITS(1)
               : within(lead, 0xb0, 0xc8) ? common_cost(ENCODING_CP949, lead, trail) - BITS(1)
               : lead > 0xc9              ? COST_RARE + BITS(1)
                                          : COST_UNASSIGNED;
    return (struct priced_character){2, cost};
}

static const struct multibyte_model {
    pricer price;
    const char *frequent;
} models[] = {
    [ENCODING_SHIFT_JIS] = {shift_jis, frequent_kanji},
    [ENCODING_EUC_JP] = {euc_jp, frequent_kanji},
    [ENCODING_GB18030] = {gb18030, frequent_simplified},
    [ENCODING_BIG5] = {big5, frequent_traditional},
    [ENCODING_CP949] = {cp949, frequent_hangul},
};

/* Without a converter, the rows alone must do. */
static void mark_frequent_pairs(void)
{
    for (uint64_t left = ENCODINGS_MULTIBYTE; left; left &= left - 1) {
        enum encoding encoding = encoding_first(left);
        iconv_t converter = iconv_open(encoding_iconv_name(encoding), "UTF-8");
        if (converter == (iconv_t)-1)
            continue;
        char *in = (char *)models[encoding].frequent;
        for (size_t in_left = strlen(in), room = 0; room == 0;) {
            uint8_t pair[2] = {0};
            char *out = (char *)pair;
            room = sizeof(pair);
            iconv(converter, &in, &in_left, &out, &room);
            unsigned code = pair_of(pair[0], pair[1]);
            frequent_pairs[encoding][code / 8] |= (uint8_t)(1u << code % 8);
        }
        iconv_close(converter);
    }
}

static int cost_from(pricer price, struct excerpt excerpt, size_t at)
{
    struct bytes text = excerpt.text;
    int cost = 0;
    for (bool after_letter = false; at < text.size;) {
        if (text.data[at] < 0x80) {
            after_letter = is_ascii_letter(text.data[at++]);
            continue;
        }
        if (excerpt.cut_end && at + 1 == text.size)
            return cost + COST_CUT;
        struct priced_character next = price(text, at);
        at += next.size;
        cost +=
            next.cost + (after_letter + is_ascii_letter(byte_at(text, at))) * COST_SCRIPT_CHANGE;
        cost -= byte_at(text, at - 1) < 0x80 ? COST_ASCII_TRAIL : 0;
        after_letter = false;
    }
    return cost;
}

int multibyte_cost(enum encoding encoding, struct excerpt excerpt)
{
    static pthread_once_t marked = PTHREAD_ONCE_INIT;
    pthread_once(&marked, mark_frequent_pairs);
    int cost = cost_from(models[encoding].price, excerpt, 0);
    int shifted =
        excerpt.cut_start ? COST_CUT + cost_from(models[encoding].price, excerpt, 1) : cost;
    return MIN(cost, shifted);
}

/* Two or three bytes of a legacy encoding can have the shape of UTF-8 by chance. They then mostly
 * spell something that does not belong where it stands. */
static int sequence_cost(struct bytes text, size_t at, size_t size)
{
    unsigned lead = text.data[at], before = byte_at(text, at - 1), after = byte_at(text, at + size);
    int latin = is_ascii_letter(before) + is_ascii_letter(after);
    if (size > 2)
        return COST_UTF8_LONG + (within(lead, 0xe3, 0xef) ? latin * COST_SCRIPT_CHANGE : 0);
    if (lead == 0xc2)
        return text.data[at + 1] < 0xa0 ? COST_UTF8_ODD : COST_UTF8_SIGN;
    if (lead <= 0xc5 || (lead == 0xc8 && within(text.data[at + 1], 0x98, 0x9b)))
        return COST_UTF8_LETTER + (latin == 0 && lead != 0xc3 ? COST_UTF8_ASTRAY : 0);
    if (lead == 0xcc)
        return is_ascii_letter(before) ? COST_UTF8_SIGN : COST_UTF8_ODD;
    if (!within(lead, 0xce, 0xd1) && !within(lead, 0xd7, 0xd9))
        return COST_UTF8_ODD;
    /* An alphabet has two or three leads, which are next to each other. */
    bool script_changes = after >= 0xc2 && !within(after, lead - 1, lead + 1);
    return COST_UTF8_LETTER + (latin + script_changes) * COST_UTF8_ASTRAY;
}

struct utf8_tally utf8_tally(struct excerpt excerpt)
{
    struct bytes text = excerpt.text;
    struct utf8_tally tally = {0};
    size_t at = 0;
    while (excerpt.cut_start && at < 3 && within(byte_at(text, at), 0x80, 0xbf))
        at++;
    while (at < text.size && tally.bad_bytes < BAD_BYTES_ENOUGH + 2 * tally.sequences) {
        unsigned lead = text.data[at];
        size_t size = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4, got = 1;
        while (within(lead, 0xc2, 0xf4) && got < size &&
               within(byte_at(text, at + got), 0x80, 0xbf))
            got++;
        if (got == size) {
            tally.sequences++;
            tally.cost += sequence_cost(text, at, size);
        } else if (lead >= 0x80 && !(excerpt.cut_end && lead >= 0xc2 && at + got == text.size)) {
            tally.bad_bytes++;
            tally.cost += COST_UTF8_BAD;
        }
        at += got;
    }
    return tally;
}
