/* The named characters of HTML 4, and the apostrophe. */
#include <pthread.h>
#include <stdlib.h>

#include "search/query/escapes.h"

#define NAME_SIZE 9
#define NAMES_MAX 256

/* Each run names characters in the order of their codes. A hyphen has no name. */
static const struct {
    uint16_t first;
    const char *names;
} runs[] = {
    {0x0022, "quot - - - amp apos"},
    {0x003c, "lt - gt"},
    {0x00a0, "nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg macr "
             "deg plusmn sup2 sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 "
             "frac34 iquest Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc "
             "Euml Igrave Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times "
             "Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig agrave aacute acirc atilde auml "
             "aring aelig ccedil egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde "
             "ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml yacute thorn "
             "yuml"},
    {0x0152, "OElig oelig"},
    {0x0160, "Scaron scaron"},
    {0x0178, "Yuml"},
    {0x0192, "fnof"},
    {0x02c6, "circ"},
    {0x02dc, "tilde"},
    {0x0391, "Alpha Beta Gamma Delta Epsilon Zeta Eta Theta Iota Kappa Lambda Mu Nu Xi Omicron Pi "
             "Rho - Sigma Tau Upsilon Phi Chi Psi Omega"},
    {0x03b1, "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi "
             "rho sigmaf sigma tau upsilon phi chi psi omega"},
    {0x03d1, "thetasym upsih - - - piv"},
    {0x2002, "ensp emsp - - - - - thinsp - - zwnj zwj lrm rlm - - - ndash mdash - - - lsquo rsquo "
             "sbquo - ldquo rdquo bdquo - dagger Dagger bull - - - hellip"},
    {0x2030, "permil - prime Prime - - - - - lsaquo rsaquo - - - oline - - - - - frasl"},
    {0x20ac, "euro"},
    {0x2111, "image - - - - - - weierp - - - real - - - - - trade"},
    {0x2135, "alefsym"},
    {0x2190, "larr uarr rarr darr harr"},
    {0x21b5, "crarr"},
    {0x21d0, "lArr uArr rArr dArr hArr"},
    {0x2200, "forall - part exist - empty - nabla isin notin - ni - - - prod - sum minus - - - - "
             "lowast - - radic - - prop infin - ang - - - - - - and or cap cup int"},
    {0x2234, "there4 - - - - - - - sim - - - - - - - - cong - - asymp"},
    {0x2260, "ne equiv - - le ge"},
    {0x2282, "sub sup nsub - sube supe"},
    {0x2295, "oplus - otimes"},
    {0x22a5, "perp"},
    {0x22c5, "sdot"},
    {0x2308, "lceil rceil lfloor rfloor"},
    {0x25ca, "loz"},
    {0x2660, "spades - - clubs - hearts diams"},
    {0x27e8, "lang rang"},
};

static struct html_name {
    char name[NAME_SIZE];
    uint16_t character;
} names[NAMES_MAX];
static size_t name_count;
static pthread_once_t once = PTHREAD_ONCE_INIT;

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct html_name *)a)->name, ((const struct html_name *)b)->name);
}

static void list_names(void)
{
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        uint16_t character = runs[i].first;
        for (const char *name = runs[i].names; *name; character++) {
            size_t size = strcspn(name, " ");
            if (*name != '-' && size < NAME_SIZE && name_count < NAMES_MAX) {
                memcpy(names[name_count].name, name, size);
                names[name_count++].character = character;
            }
            name += size + (name[size] == ' ');
        }
    }
    qsort(names, name_count, sizeof(*names), compare_names);
}

const char *html_name_of(uint32_t character)
{
    pthread_once(&once, list_names);
    for (size_t i = 0; i < name_count; i++) {
        if (names[i].character == character)
            return names[i].name;
    }
    return NULL;
}

uint32_t html_named(struct bytes name)
{
    struct html_name wanted = {0};
    if (name.size >= NAME_SIZE)
        return 0;
    pthread_once(&once, list_names);
    memcpy(wanted.name, name.data, name.size);
    const struct html_name *found =
        bsearch(&wanted, names, name_count, sizeof(*names), compare_names);
    return found ? found->character : 0;
}

uint32_t html_numbered(uint32_t number)
{
    static const uint16_t windows[] = {
        0x20ac, 0x0081, 0x201a, 0x0192, 0x201e, 0x2026, 0x2020, 0x2021, 0x02c6, 0x2030, 0x0160,
        0x2039, 0x0152, 0x008d, 0x017d, 0x008f, 0x0090, 0x2018, 0x2019, 0x201c, 0x201d, 0x2022,
        0x2013, 0x2014, 0x02dc, 0x2122, 0x0161, 0x203a, 0x0153, 0x009d, 0x017e, 0x0178,
    };
    return number - 0x80 < COUNT_OF(windows) ? windows[number - 0x80] : number;
}
