# Draws the README's chart from lines of: our ms, ripgrep's ms, our size in %, gzip's, corpus.

function text(x, y, words, style) {
    printf "<text x=\"%.0f\" y=\"%.0f\" %s>%s</text>\n", x, y, style, words
}

function bar(x, y, share, colour, label,    width) {
    width = share * BAR_MAX < 1.5 ? 1.5 : share * BAR_MAX
    printf "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"13\" fill=\"%s\"/>\n", x, y, width, colour
    text(x + width + 6, y + 11, label, "font-size=\"12\"")
}

function heading(x, title, peer) {
    text(x, 26, title, "font-weight=\"bold\"")
    printf "<rect x=\"%d\" y=\"37\" width=\"11\" height=\"11\" fill=\"%s\"/>\n", x, OURS
    text(x + 16, 47, "densefs", "font-size=\"12\"")
    printf "<rect x=\"%d\" y=\"37\" width=\"11\" height=\"11\" fill=\"%s\"/>\n", x + 80, THEIRS
    text(x + 96, 47, peer, "font-size=\"12\"")
}

function max(a, b) { return a + 0 > b + 0 ? a : b }

BEGIN {
    OURS = "#0969da"; THEIRS = "#afb8c1"
    LEFT = 90; RIGHT = 470; BAR_MAX = 270; TOP = 64; STEP = 40
}

{
    lines[NR] = $0
    largest = max(largest, max($3, $4))
}

END {
    height = TOP + NR * STEP + 20
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 800 %d\" width=\"800\" height=\"%d\"", height, height
    print " font-family=\"Helvetica, Arial, sans-serif\" font-size=\"14\" fill=\"#1f2328\">"
    print "<title>Search time and size of densefs, beside ripgrep and gzip</title>"
    print "<rect width=\"100%\" height=\"100%\" rx=\"6\" fill=\"#ffffff\"/>"
    heading(LEFT, "ls --color of a word, median time", "ripgrep on the plain files")
    heading(RIGHT, "Size, as a share of the text", "gzip -6")
    for (i = 1; i <= NR; i++) {
        $0 = lines[i]
        y = TOP + (i - 1) * STEP
        name = $0
        sub(/^[^ ]+ [^ ]+ [^ ]+ [^ ]+ /, "", name)
        gsub(/[<>&]/, "", name)
        text(LEFT - 10, y + 19, name, "text-anchor=\"end\"")
        bar(LEFT, y, $1 / max($1, $2), OURS, $1 " ms")
        bar(LEFT, y + 15, $2 / max($1, $2), THEIRS, $2 " ms")
        bar(RIGHT, y, $3 / largest, OURS, $3 "%")
        bar(RIGHT, y + 15, $4 / largest, THEIRS, $4 "%")
    }
    text(LEFT, height - 10, "Shorter is better. Each pair of times has its own scale.", "font-size=\"11\" fill=\"#59636e\"")
    print "</svg>"
}
