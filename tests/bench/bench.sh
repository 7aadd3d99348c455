#!/bin/bash
# bench.sh DIR...: measures densefs beside its peers on these folders, and prints Markdown.
# `make bench CORPUS="DIR..."` builds what it needs and runs it. These variables steer it:
set -eu -o pipefail
shopt -s inherit_errexit

# SECTIONS=all adds `cold`, which drops the machine's page cache, and `scale`, which takes minutes.
USUAL="size pack decode listing search unmounted queries approximate read write save methods drafts encodings"
: "${SECTIONS:=$USUAL}"
: "${PATTERNS:=12}"          # of each kind
: "${WORDS:=100}"            # for the listing section
: "${ROUNDS:=3}"             # of each reading, writing and cold search
: "${SEED:=1}"               # picks the patterns
: "${XZ:=}"                  # "whole" lets xz run to its end
: "${METHODS:=pair char 2gram 3gram morph morph-pair word dtd grammar}"
: "${METHOD_BYTES:=6000000}" # of each corpus, for the table of methods
: "${DTD:=}"                 # a file, for the dtd method on a corpus of XML
: "${DRAFTS:=}"              # a folder of drafts of one document, for the drafts section
: "${TEXTS:=}"               # for the encodings section: a folder as encodings.c describes
: "${SAVES:=500}"
: "${EDITS:=200}"            # in each directory of the scale section
: "${FILES:=100000}"         # the scale section makes this many, then ten times as many
: "${CHART:=build/chart.svg}"
: "${KEEP:=}"                # a directory that keeps stores and images from one run to the next

HERE=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/bench/sizes.sh
source "$HERE/sizes.sh"
# shellcheck source=tests/bench/searches.sh
source "$HERE/searches.sh"
# shellcheck source=tests/bench/listings.sh
source "$HERE/listings.sh"
# shellcheck source=tests/bench/files.sh
source "$HERE/files.sh"

tidy_up() {
    rm -f searching
    fusermount3 -uz mnt 2>/dev/null || true
    [[ $KEEP ]] || { chmod -R u+rwX "$scratch" && rm -rf --one-file-system "$scratch"; }
}

describe_machine() {
    echo "# $(densefs --version)"
    echo
    echo "$(sed -n 's/^model name\t*: //p' /proc/cpuinfo | sed -n 1p), $(nproc) cores," \
        "$(awk '/^MemTotal/ { printf "%.0f", $2 / 1048576 }' /proc/meminfo) GiB, Linux $(uname -r)," \
        "stores on $(findmnt -no FSTYPE -T .); $(rg --version | sed -n 1p); seed $SEED."
}

chart_line() {
    [[ ! -s $name.chart-search || ! -s $name.chart-size ]] ||
        echo "$(<"$name.chart-search") $(<"$name.chart-size") $name"
}

(($# > 0)) || die 'name the folders to measure: make bench CORPUS="DIR..."'
[[ $SECTIONS != all ]] || SECTIONS="$USUAL cold scale"
for section in $SECTIONS; do
    declare -F "section_$section" >/dev/null || die "$section: no such section; see $0"
done
CORPORA=()
for folder; do
    [[ -d $folder ]] || die "$folder: not a directory"
    CORPORA+=("$(realpath "$folder")")
done
[[ -z $(printf '%s\n' "${CORPORA[@]##*/}" | sort | uniq -d) ]] || die "two folders have one name"
CHART=$(realpath -m "$CHART") DTD=${DTD:+$(realpath "$DTD")} DRAFTS=${DRAFTS:+$(realpath "$DRAFTS")}
TEXTS=${TEXTS:+$(realpath "$TEXTS")}

export LC_ALL=C.UTF-8
unset RIPGREP_CONFIG_PATH
# Not /tmp, which is often in memory.
scratch=${KEEP:-$(mktemp -d "${TMPDIR:-/var/tmp}/densefs-bench.XXXXXX")}
mkdir -p "$scratch/mnt"
cd "$scratch"
trap tidy_up EXIT
: >differences

describe_machine
for section in $SECTIONS; do
    began=$SECONDS
    "section_$section"
    echo "bench: $section took $((SECONDS - began)) s" >&2
done
[[ ! -s differences ]] || printf '\n## Results that differ\n\n%s\n' "$(<differences)"

each_corpus chart_line >chart
if [[ -s chart ]]; then
    awk -f "$HERE/chart.awk" chart >"$CHART"
    echo "bench: the chart is in $CHART" >&2
fi
