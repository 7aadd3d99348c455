#include "codec/encoding/languages.h"

#include "codec/encoding/characters.h"

#define PAGE(name) ENCODING_BIT(ENCODING_##name)
#define WESTERN (PAGE(WINDOWS_1252) | PAGE(ISO_8859_15) | PAGE(CP850) | PAGE(MAC_ROMAN))
#define CENTRAL (PAGE(WINDOWS_1250) | PAGE(ISO_8859_2) | PAGE(CP852))
#define BALTIC (PAGE(WINDOWS_1257) | PAGE(ISO_8859_13) | PAGE(ISO_8859_4))
#define CYRILLIC (PAGE(WINDOWS_1251) | PAGE(ISO_8859_5))

/* Most letters of a Latin text are ASCII, so the others are dear. */
#define LATIN(letters, step) U##letters, BITS(5.5), BITS(10 * (step))
#define ALPHABET(letters) U##letters, BITS(3.25), BITS(1.75)

const struct language languages[] = {
    /* French */ {LATIN("éèàêçôîùâûœëï", 0.5), WESTERN | PAGE(CP437)},
    /* German */ {LATIN("üäöß", 0.5), WESTERN | PAGE(CP437)},
    /* Spanish, Irish */ {LATIN("óáíéñúü", 0.5), WESTERN | PAGE(CP437) | PAGE(ISO_8859_14)},
    /* Portuguese */ {LATIN("ãçéáíóêõúàâô", 0.25), WESTERN},
    /* Italian, Catalan */ {LATIN("èàùòéìóíçïú", 0.5), WESTERN | PAGE(CP437)},
    /* Swedish, Finnish */ {LATIN("äöåé", 0.75), WESTERN | PAGE(CP437)},
    /* Danish, Norwegian */ {LATIN("åøæé", 0.75), WESTERN | PAGE(ISO_8859_10)},
    /* Dutch, Albanian */ {LATIN("ëéïçèó", 0.75), PAGE(WINDOWS_1252)},
    /* Icelandic */ {LATIN("ðáíþóæöúéýø", 0.25), PAGE(WINDOWS_1252) | PAGE(ISO_8859_10)},
    /* Sami */ {LATIN("áčšđŋžŧ", 0.5), PAGE(ISO_8859_10)},
    /* Welsh */ {LATIN("âŵôêŷîûï", 0.5), PAGE(ISO_8859_14)},
    /* Estonian */ {LATIN("äõüöšž", 0.75), BALTIC | PAGE(ISO_8859_15) | PAGE(WINDOWS_1252)},
    /* Lithuanian */ {LATIN("ėšųžįąūčę", 0.25), BALTIC | PAGE(ISO_8859_10)},
    /* Latvian */ {LATIN("āēīšūņļžķģč", 0.5), BALTIC},
    /* Polish */ {LATIN("łęążóśćńź", 0.25), CENTRAL | PAGE(ISO_8859_16) | PAGE(ISO_8859_13)},
    /* Czech */ {LATIN("íáěéřýčžšůúňťďó", 0.25), CENTRAL},
    /* Slovak */ {LATIN("áíýčéžúšťľóňôäďĺŕ", 0.25), CENTRAL},
    /* Hungarian */ {LATIN("áéóöőíüúű", 0.5), CENTRAL | PAGE(ISO_8859_16)},
    /* Croatian, Slovene */ {LATIN("čšžćđ", 0.5), CENTRAL | PAGE(ISO_8859_16)},
    /* Romanian */ {LATIN("ăţşîâ", 0.5), CENTRAL},
    /* Romanian */ {LATIN("ățșîâ", 0.5), PAGE(ISO_8859_16)},
    /* Turkish */ {LATIN("ıüşçğöİâî", 0.5), PAGE(WINDOWS_1254) | PAGE(ISO_8859_3)},
    /* Esperanto */ {LATIN("ĝĉŭŝĵĥ", 0.5), PAGE(ISO_8859_3)},
    /* Maltese */ {LATIN("ħżġċà", 0.5), PAGE(ISO_8859_3)},
    /* Russian, Bulgarian */
    {ALPHABET("оеаинтсрвлкмдпуяыьзгбчйхжшюцщъэфё"),
     CYRILLIC | PAGE(KOI8_R) | PAGE(KOI8_U) | PAGE(CP866)},
    /* Ukrainian */ {ALPHABET("оанивітерсклудмпязьбгчйхцїжюшєщфґ"), CYRILLIC | PAGE(KOI8_U)},
    /* Belarusian */ {ALPHABET("анірыслекятвмудзпоцўьбгчйэхшжюёф"), CYRILLIC},
    /* Serbian, Macedonian */ {ALPHABET("аиоенртсудвкмјплзгбчшцњжћљхфђџќѓѕ"), CYRILLIC},
    /* Greek */
    {ALPHABET("αοτεινσρηπκμυςλίόάέδγήωύχθφώβξζψϊΐϋ"), PAGE(WINDOWS_1253) | PAGE(ISO_8859_7)},
    /* Hebrew */ {ALPHABET("יוהלתמארבשנעדקםחפכסןצטגזךףץ"), PAGE(WINDOWS_1255) | PAGE(ISO_8859_8)},
    /* Arabic */
    {ALPHABET("اليمونرتةبعدفهسقكأحجصطإخشذىزضثغءئظآؤ"), PAGE(WINDOWS_1256) | PAGE(ISO_8859_6)},
    /* Persian */ {ALPHABET("ايردنهومتبسشلكکزفگخقعجپحآصطچضظغذثژ"), PAGE(WINDOWS_1256)},
    /* Thai */
    {U"านรอ่กเง้มยัลวดีทสติะปบคหแไขพชจใืุู็ำโ์ถซผึศณษธภญฟฐฉๆฝฎฮ", BITS(4), BITS(1.25), PAGE(WINDOWS_874)},
};

const size_t language_count = COUNT_OF(languages);
