#include "codec/encoding.h"

#define NAME_SIZE_MAX 24

/* An encoding also stands for those that it extends, as it does in web browsers. */
static const struct {
    const char *name, *iconv_name;
    const char *aliases; /* in lower case and without punctuation, each between spaces */
} names[ENCODINGS] = {
    [ENCODING_UNKNOWN] = {"binary", "UTF-8", ""},
    [ENCODING_UTF8] = {"UTF-8", "UTF-8", " ascii usascii utf8sig "},
    [ENCODING_UTF16LE] = {"UTF-16LE", "UTF-16LE", " utf16 ucs2 ucs2le "},
    [ENCODING_UTF16BE] = {"UTF-16BE", "UTF-16BE", " ucs2be "},
    [ENCODING_UTF32LE] = {"UTF-32LE", "UTF-32LE", " utf32 ucs4le "},
    [ENCODING_UTF32BE] = {"UTF-32BE", "UTF-32BE", " ucs4 ucs4be "},
    [ENCODING_SHIFT_JIS] = {"Shift_JIS", "CP932", " sjis xsjis windows31j mskanji ms932 "},
    [ENCODING_EUC_JP] = {"EUC-JP", "EUC-JP", " xeucjp ujis eucjpms cp51932 "},
    [ENCODING_ISO_2022_JP] = {"ISO-2022-JP", "ISO-2022-JP", " jis csiso2022jp cp50220 cp50221 "},
    [ENCODING_GB18030] = {"GB18030", "GB18030", " gbk xgbk gb2312 euccn cp936 "},
    [ENCODING_BIG5] = {"Big5", "BIG5", " big5hkscs cp950 "},
    [ENCODING_CP949] = {"CP949", "CP949", " euckr uhc ksc56011987 ksc5601 windows949 "},
    [ENCODING_OTHER] = {"other", "", ""},
    [ENCODING_WINDOWS_1250] = {"Windows-1250", "CP1250", ""},
    [ENCODING_WINDOWS_1251] = {"Windows-1251", "CP1251", ""},
    [ENCODING_WINDOWS_1252] = {"Windows-1252", "CP1252", " iso88591 latin1 isolatin1 "},
    [ENCODING_WINDOWS_1253] = {"Windows-1253", "CP1253", ""},
    [ENCODING_WINDOWS_1254] = {"Windows-1254", "CP1254", " iso88599 latin5 "},
    [ENCODING_WINDOWS_1255] = {"Windows-1255", "CP1255", ""},
    [ENCODING_WINDOWS_1256] = {"Windows-1256", "CP1256", ""},
    [ENCODING_WINDOWS_1257] = {"Windows-1257", "CP1257", ""},
    [ENCODING_WINDOWS_874] = {"Windows-874", "CP874", " tis620 iso885911 "},
    [ENCODING_ISO_8859_2] = {"ISO-8859-2", "ISO-8859-2", " latin2 isolatin2 "},
    [ENCODING_ISO_8859_3] = {"ISO-8859-3", "ISO-8859-3", " latin3 "},
    [ENCODING_ISO_8859_4] = {"ISO-8859-4", "ISO-8859-4", " latin4 "},
    [ENCODING_ISO_8859_5] = {"ISO-8859-5", "ISO-8859-5", ""},
    [ENCODING_ISO_8859_6] = {"ISO-8859-6", "ISO-8859-6", ""},
    [ENCODING_ISO_8859_7] = {"ISO-8859-7", "ISO-8859-7", ""},
    [ENCODING_ISO_8859_8] = {"ISO-8859-8", "ISO-8859-8", " iso88598i "},
    [ENCODING_ISO_8859_10] = {"ISO-8859-10", "ISO-8859-10", " latin6 "},
    [ENCODING_ISO_8859_13] = {"ISO-8859-13", "ISO-8859-13", " latin7 "},
    [ENCODING_ISO_8859_14] = {"ISO-8859-14", "ISO-8859-14", " latin8 "},
    [ENCODING_ISO_8859_15] = {"ISO-8859-15", "ISO-8859-15", " latin9 isolatin9 "},
    [ENCODING_ISO_8859_16] = {"ISO-8859-16", "ISO-8859-16", " latin10 "},
    [ENCODING_KOI8_R] = {"KOI8-R", "KOI8-R", " koi8 "},
    [ENCODING_KOI8_U] = {"KOI8-U", "KOI8-U", ""},
    [ENCODING_CP437] = {"CP437", "IBM437", ""},
    [ENCODING_CP850] = {"CP850", "IBM850", ""},
    [ENCODING_CP852] = {"CP852", "IBM852", ""},
    [ENCODING_CP866] = {"CP866", "IBM866", ""},
    [ENCODING_MAC_ROMAN] = {"MacRoman", "MACINTOSH", " xmacroman "},
};

const char *encoding_name(enum encoding encoding)
{
    return names[encoding].name;
}

const char *encoding_iconv_name(enum encoding encoding)
{
    return names[encoding].iconv_name;
}

/* A name's letters and digits in lower case, between spaces. */
struct name_key {
    char text[NAME_SIZE_MAX + 3];
};

static struct name_key key_of(struct bytes name)
{
    struct name_key key = {" "};
    size_t size = 1;
    for (size_t i = 0; i < MIN(name.size, NAME_SIZE_MAX); i++) {
        unsigned byte = name.data[i];
        if (byte - '0' < 10 || (byte | 0x20) - 'a' < 26 || byte >= 0x80)
            key.text[size++] = (char)(byte | 0x20);
    }
    key.text[size] = ' ';
    return key;
}

enum encoding encoding_named(struct bytes name)
{
    struct name_key key = key_of(name);
    for (enum encoding encoding = 0; encoding < ENCODINGS && name.size <= NAME_SIZE_MAX;
         encoding++) {
        const char *own = names[encoding].name, *for_iconv = names[encoding].iconv_name;
        if (strcmp(key.text, key_of(bytes_of_string(own)).text) == 0 ||
            strstr(names[encoding].aliases, key.text) ||
            (encoding != ENCODING_UNKNOWN &&
             strcmp(key.text, key_of(bytes_of_string(for_iconv)).text) == 0))
            return encoding;
    }
    return ENCODING_OTHER;
}
