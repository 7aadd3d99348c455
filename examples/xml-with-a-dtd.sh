#!/bin/bash
# Packs small XML files with one index made from their DTD, and queries their elements.
# shellcheck source=examples/lib.sh
source "$(dirname "$0")/lib.sh"

cat >paper.dtd <<'END'
<!ELEMENT paper (title, conference)>
<!ATTLIST paper language CDATA #REQUIRED>
<!ELEMENT title (#PCDATA)>
<!ELEMENT conference (confName, confYear)>
<!ELEMENT confName (#PCDATA)>
<!ELEMENT confYear (#PCDATA)>
END

# paper LANGUAGE YEAR TITLE
paper() {
    cat <<END
<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE paper SYSTEM "paper.dtd">
<paper language="$1">
  <title>$3</title>
  <conference><confName>Forum on Small Files</confName><confYear>$2</confYear></conference>
</paper>
END
}

mkdir papers
paper en 2004 'Tags &amp; their cost' >papers/tags.xml
paper ja 2011 '圧縮したまま探す' >papers/search.xml
paper en 2011 'What went wrong in 2004' >papers/review.xml
run 'densefs pack --method dtd --dtd paper.dtd papers store && densefs mount store mnt'

say "The values of an element."
run 'cat mnt/.search/+xml/confYear/+lines'

say "2004 anywhere, and 2004 as the year."
run 'ls mnt/.search/2004'
run 'ls mnt/.search/+xml/confYear=2004'

say "An attribute's value, and text that is written with an entity."
run 'ls mnt/.search/+xml/paper@language=ja'
run "densefs search --xml 'title=Tags & their' mnt"
