#!/bin/bash
# Makes the frozen stores that are missing here, after `make test`: tests/frozen/make.sh [NAME...]
#
# A frozen store is never remade once it has been released. It stands for the stores that users
# have, so if tests/mount/frozen.sh fails on one, the fault is in densefs. Add new ones instead.
#
#   NAME.tar.gz      a sound store, and beside it, taken from the plain text and not from densefs:
#   NAME.tree        its names, modes, mtimes and checksums
#   NAME.searches    lines of an option, a pattern, and each PATH:COUNT of matching lines
#   bad/NAME.tar.gz  a store that must be refused, whole or in part
#
# Each recipe is a test of the mount harness, and asserts that its store has what it is there for.
# Only those named format2 work with today's build; the others tell how format 1's were made.
# shellcheck source=tests/frozen/lib.sh
source "$(dirname "$0")/lib.sh"

BLOCK=65536
SLOT=100
ROOT_KIND_AT=56

# begin NAME: ends the recipe if its store exists.
begin() {
    NAME=$FROZEN/$1
    [[ ! -e $NAME.tar.gz ]] || CI='' skip "is frozen"
    mkdir text
}

# Text

# long_text: two blocks of standard input over and over, with a phrase across the seam.
long_text() {
    local text LC_ALL=C
    text=$(cat)$'\n'
    while ((${#text} < BLOCK)); do text+=$text; done
    text=${text:0:BLOCK-40}
    text=${text%$'\n'*}$'\n'
    printf '%s%*s\n%s\n' "$text" $((BLOCK + 6 - ${#text})) "quartz heron" "$(head -n 9 <<<"$text")"
}

# small_files DIR KIND
small_files() {
    local i
    mkdir -p "$1"
    for i in 1 2 3 4; do
        generate "$2" $((i * 400)) "$i" | sed '$d' >"$1/$i.txt"
    done
}

english() {
    small_files text/small english
    { head -n 60 "$ROOT/docs/safety.md" && generate english 9000; } | long_text >text/long.txt
}

japanese() {
    small_files text/small japanese
    generate japanese 24000 | sed '$d' | long_text >text/long.txt
}

# encoded ENCODING: the suffix tells record_searches how to read the files.
encoded() {
    generate japanese 900 5 | sed '$d' | iconv -f UTF-8 -t "$1" >"text/small/packed.$1"
    generate japanese 1500 6 | sed '$d' | long_text | iconv -f UTF-8 -t "$1" >"text/stream.$1"
}

# Times step forwards, backwards and not at all, as a pack's index can, and one is before 1970.
set_times() {
    local path i=0 times=(1700000000.123456789 1700000000.123456789 946684800 -86400.5 1700000007.25)
    find text -mindepth 1 | sort | while read -r path; do
        touch -h -d "@${times[i++ % ${#times[@]}]}" "$path"
    done
}

# Stores

pack() {
    set_times
    densefs pack --quiet "$@" text "$STORE"
}

# has PART...: of what densefs stat says.
has() {
    local part
    for part; do
        assert_contains "$(densefs stat --json "$STORE")" "$part"
    done
}

# byte_of PATH OFFSET
byte_of() { od -An -tu1 -j "$2" -N1 "$STORE/$1" | tr -d ' '; }
is_stub() { assert_equal "$(stat -c %s "$STORE/$1")" 1; }
is_stream() { assert_equal "$(head -c 3 "$STORE/$1")" DNS; }

# in_both FUNCTION: makes one change to the plain text and to the mount.
in_both() {
    (cd text && "$1")
    (cd "$MNT" && "$1")
}

record_searches() {
    local path option pattern
    cp -a text utf8
    for path in text/{,small/}*.{SJIS,EUC-JP,UTF-16*}; do
        [[ ! -f $path ]] || iconv -f "${path##*.}" -t UTF-8 "$path" >"utf8/${path#text/}"
    done
    while read -r option pattern; do
        printf '%s\t%s\t' "$option" "$pattern"
        (cd utf8 && { grep -rac "$option" -e "$pattern" || (($? == 1)); }) | sed '/:0$/d' |
            sort -t : -k 1,1 | paste -s -d ' '
    done <<END
-F quartz heron
-F penink
-F k
-F 万年筆
-F 先生は
-F in no file at all
-i PAGE
-E (ter|京都).*(ion|東)
END
}

archive() {
    mkdir -p "${NAME%/*}"
    tar --create --directory "$STORE" --format=posix --sort=name --sparse --numeric-owner \
        --owner=0 --group=0 --pax-option=delete=atime,delete=ctime . | gzip -9n >archive
    cp archive "$NAME.tar.gz"
}

freeze() {
    describe_tree text >"$NAME.tree"
    record_searches >"$NAME.searches"
    archive
}

# by_method NAME TEXT METHOD [OPTION...]
by_method() {
    begin "$1"
    "$2"
    pack --method "${@:3}"
    has "\"$3\": {"
    is_stub small/1.txt
    is_stream long.txt
}

test_pair() {
    by_method pair english pair
    freeze
}

test_etdc() {
    by_method etdc japanese pair --code etdc
    has '"code": "etdc"'
    freeze
}

test_char() {
    by_method char japanese char
    freeze
}

test_narrow() {
    by_method narrow japanese char --code 5,22
    has '"code": "5,22"'
    freeze
}

test_2gram() {
    by_method 2gram english 2gram
    freeze
}

test_3gram() {
    by_method 3gram english 3gram
    freeze
}

test_morph() {
    by_method morph japanese morph
    freeze
}

test_morph_pair() {
    by_method morph-pair japanese morph-pair
    freeze
}

english_and_more() {
    english
    # Enough for a stream, although the second stage takes the repeats out.
    generate english 20000 9 | overwrite text/long.txt 30000
}

test_word() {
    by_method word english_and_more word
    has '"deflate": true'
    [[ -n $(ls "$STORE/.densefs/summary") ]] || fail "no summary"
    freeze
}

xml() {
    small_files text/small xml
    generate xml 30000 | sed '$d' | long_text >text/long.txt
    printf '<!ELEMENT %s (#PCDATA)><!ATTLIST %s type CDATA #REQUIRED>\n' \
        the the pen pen ink ink a a >text/words.dtd
}

test_dtd() {
    by_method dtd xml dtd --dtd text/words.dtd
    has '"deflate": true'
    freeze
}

drafts() {
    local i
    generate english 5000 | long_text >text/draft0.txt
    for i in 1 2 3; do
        sed "$((i * 150))s/ / penink $i /" "text/draft$((i - 1)).txt" >"text/draft$i.txt"
    done
    ln text/draft3.txt text/final.txt
}

test_grammar() {
    begin grammar
    drafts
    pack --method grammar
    has '"grammar": {'
    is_stub draft0.txt
    assert_equal "$(byte_of final.txt $ROOT_KIND_AT)" 4
    freeze
}

test_encodings() {
    local encoding encodings=(SJIS EUC-JP UTF-16 UTF-16BE)
    begin encodings
    small_files text/small japanese
    for encoding in "${encodings[@]}"; do
        encoded "$encoding"
        ln "text/stream.$encoding" "text/link.$encoding"
    done
    pack
    for encoding in "${encodings[@]}"; do
        is_stub "small/packed.$encoding"
        is_stream "stream.$encoding"
    done
    freeze
}

shapes() {
    small_files text/small english
    small_files text/.densefs english
    small_files text/synced english
    mkdir -m 750 text/vacant
    echo penink | tee text/.densefs-pack text/.densefs+ >text/small/.densefs-pack
    : >text/empty
    head -c 1000 /dev/zero >text/small/zeros
    generate random 300 >text/small/noise
    generate random 5000 >text/noise
    generate english 3000 >text/linked
    ln text/linked text/small/linked
    ln text/noise text/small/linked-noise
    ln -s .densefs/1.txt text/symlink
    chmod 600 text/small/2.txt
    chmod 755 text/linked
    # Of the three extents at level 1, the first ends in holes and the second is one.
    generate english 2000 | overwrite text/sparse $((2 * BLOCK - 1000))
    echo quartz heron | overwrite text/sparse $((130 * BLOCK - 6))
    truncate -s $((131 * BLOCK + 5)) text/sparse
    pack
    has '"raw": {'
}

test_shapes() {
    begin shapes
    shapes
    is_stub small/noise
    is_stub small/zeros
    assert_equal "$(byte_of noise $ROOT_KIND_AT)" 1
    # The other form of a stub, and what a sync tool makes of a pack.
    printf '\273' | overwrite "$STORE/small/1.txt" 0
    mv "$STORE"/synced/.densefs-pack{,.conflict}
    touch -r text/synced "$STORE/synced"
    freeze
}

# With no codebook yet, a mount deflates the text itself.
test_bookless() {
    begin bookless
    generate english 2000 | long_text >text/long.txt
    generate japanese 1500 | sed '$d' >text/short.txt
    set_times
    mount_store -o upkeep=off
    cp -a text/. "$MNT"
    unmount_store
    has '"codebooks": 0,' '"deflate": {'
    freeze
}

edit_each_form() {
    echo "first penink" | overwrite long.txt 100
    sync long.txt
    echo "second penink" | overwrite long.txt $((BLOCK + 20))
    echo "one block of a grammar" | overwrite draft1.txt $((BLOCK + 20))
    truncate -s 40000 draft2.txt
    echo "grown from a stub" >>small/1.txt
    rm small/2.txt
    mv small/3.txt moved.txt
    : >small/4.txt
    touch -d @1800000000.5 long.txt draft[12].txt small/[14].txt small
}

test_edited() {
    begin edited
    drafts
    pack --method grammar
    mv text drafts
    mkdir text
    english
    pack --method pair
    cp -a drafts/. text
    mount_store -o upkeep=off
    in_both edit_each_form
    unmount_store
    assert_equal "$(byte_of long.txt 0) $(byte_of long.txt $SLOT)" "68 68"
    has '"grammar": {' '"pair": {'
    assert_exits 1 grep '"dead_space": 0' <(densefs stat --json "$STORE")
    freeze
}

edit_briefly() {
    echo "closed, but never synced" >>small/1.txt
    generate english 3000 7 >new.txt
    : >begun.txt
    touch -d @1800000000.5 small/1.txt new.txt begun.txt
}

test_unsettled() {
    local length
    begin unsettled
    english
    pack
    length=$(stat -c %s "$STORE/long.txt")
    mount_store -o upkeep=off
    in_both edit_briefly
    echo "penink, lost" >>"$MNT/long.txt"
    kill_daemon
    assert_equal "$(byte_of .densefs/state 4)" 1
    # As a power cut might add: a slot without its payloads, and stubs that had begun to grow.
    truncate -s "$length" "$STORE/long.txt"
    truncate -s 401 "$STORE"/small/[23].txt
    printf '\273' | overwrite "$STORE/small/3.txt" 0
    freeze
}

# Format 2

is_member() { [[ ! -e $STORE/$1 && -e text/$1 ]]; }
has_entry() { compgen -G "$STORE/$1" >/dev/null; }

test_format2_shapes() {
    begin format2-shapes
    shapes
    is_member small/noise
    is_member .densefs/1.txt
    is_stream sparse
    freeze
}

test_format2_encodings() {
    local encoding
    begin format2-encodings
    small_files text/small japanese
    for encoding in SJIS EUC-JP UTF-16 UTF-16BE; do
        encoded "$encoding"
    done
    pack
    is_member small/packed.SJIS
    freeze
}

change_members() {
    echo "grown from a member" >>small/1.txt
    rm small/2.txt
    mv small/3.txt moved.txt
    echo "one block of a grammar" | overwrite draft1.txt $((BLOCK + 20))
    touch -d @1800000000.5 small/1.txt draft1.txt small
}

test_format2_edited() {
    begin format2-edited
    drafts
    small_files text/small english
    pack --method grammar
    mount_store -o upkeep=off
    in_both change_members
    unmount_store
    is_stream small/1.txt
    is_member small/4.txt
    has_entry 'small/.densefs-removed-*'
    freeze
}

# edit_and_gather TEXT
edit_and_gather() {
    mount_store
    echo "$1" >"$MNT/small/1.txt"
    touch -d @1800000000 "$MNT/small/1.txt"
    unmount_store
    densefs optimize --quiet "$STORE"
}

test_format2_conflict() {
    local loser
    begin format2-conflict
    english
    pack
    cp -a "$STORE" other
    STORE=$PWD/other edit_and_gather "the earlier penink"
    edit_and_gather "the later penink"
    rsync -a other/ "$STORE"
    densefs unpack "$STORE" met
    loser=$(cd met && echo small/1.conflict-*.txt)
    echo "the earlier penink" >"text/$loser"
    echo "the later penink" >text/small/1.txt
    touch -d @1800000000 text/small/1.* text/small "$STORE/small"
    freeze
}

# Loose files that still have format 1's header, beside packs of format 2.
test_format2_migrated() {
    begin format2-migrated
    thaw pair
    densefs unpack "$STORE" text
    describe_tree text | diff "$FROZEN/pair.tree" -
    mount_store -o upkeep=off
    unmount_store
    is_member small/1.txt
    assert_equal "$(byte_of long.txt 3)" 1
    freeze
}

# Stores to refuse. In each, the harm is to bad.txt, and `sound` needs no codebook.

begin_bad() {
    begin "bad/$1"
    generate english 14000 >text/bad.txt
    generate random 100 >text/sound
    ln text/bad.txt second-link
    pack --method pair
    is_stream bad.txt
}

test_future_store() {
    begin_bad future-store
    echo "densefs 2" >"$STORE/.densefs/format"
    archive
}

test_future_slot() {
    begin_bad future-slot
    cc -xc -o reversion - -lxxhash <<'END'
#include <stdio.h>
#include <xxhash.h>
int main(void)
{
    unsigned char slot[92];
    if (fread(slot, sizeof slot, 1, stdin) != 1)
        return 1;
    slot[3] = 2;
    fwrite(slot, sizeof slot, 1, stdout);
    for (int i = 0; i < 8; i++)
        putchar(XXH3_64bits(slot, sizeof slot) >> 8 * i & 0xFF);
}
END
    ./reversion <"$STORE/bad.txt" >slot
    overwrite "$STORE/bad.txt" $SLOT <slot
    archive
}

test_flipped_bit() {
    begin_bad flipped-bit
    flip_bit "$STORE/bad.txt" 1000
    archive
}

test_truncated() {
    begin_bad truncated
    truncate -s 1000 "$STORE/bad.txt"
    archive
}

test_lost_codebook() {
    begin_bad lost-codebook
    flip_bit "$STORE"/.densefs/books/* 40
    flip_bit "$STORE"/.densefs/spare/* 50
    archive
}

run_tests "$@"
