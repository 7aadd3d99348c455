#!/bin/bash
# structure.sh OBJECTS COMPILER...: checks how the product's sources fit together. Run it at the top
# of the tree. OBJECTS holds PATH.c.o for each source, and COMPILER... compiles as the build does.
set -eu -o pipefail
export LC_ALL=C

objects=$1
compiler=("${@:2}")
mapfile -t files < <(find codec search fs -name '*.[ch]' | sort)

# Each check prints one line for each fault.

check_headers_compile_together() {
    printf '%s\n' "${files[@]}" | sed -n 's/.*\.h$/#include "&"/p' |
        "${compiler[@]}" -Werror -fsyntax-only -xc - 2>&1 ||
        echo "the headers do not compile together"
}

check_tags() {
    { grep -HoE '\<(struct|union|enum) \w+ \{' "${files[@]}" || true; } | awk -F '[: ]' '
        $3 in first { print $1 ": " $2 " " $3 " is also defined in " first[$3]; next }
        { first[$3] = $1 }'
}

# Only a source and the header that it includes may share a name.
check_base_names() {
    local file name
    local -A first
    for file in "${files[@]}"; do
        name=${file##*/}
        [[ ! ${first[$name]-} ]] || echo "$file: has the name of ${first[$name]}"
        first[$name]=$file
    done
    for file in "${files[@]}"; do
        name=${file##*/}
        local header=${first[${name%.c}.h]-}
        [[ ! $header ]] || grep -qF "#include \"$header\"" "$file" ||
            echo "$file: has the name of $header, but is not its module"
    done
}

# These print "FILE FILE HOW", for each use of the second by the first.

list_includes() {
    grep -H '^ *# *include "' "${files[@]}" | awk -F '[:"]' '{ print $1, $3, "includes", $3 }'
}

list_calls() {
    printf '%s\n' "${files[@]}" | sed -n 's/\.c$/&.o/p' | (cd "$objects" && xargs nm -APg) | awk '
        { sub(/\.o:$/, "", $1) }
        $3 == "U" { uses[$1 " " $2]; next }
        { home[$2] = $1 }
        END {
            for (use in uses) {
                split(use, part)
                if (part[2] in home)
                    print part[1], home[part[2]], "uses", part[2], "of", home[part[2]]
            }
        }' | sort
}

# The picture in docs/design.md is the one table of layers. A file is in the longest that fits.
check_layers() {
    { printf '%s\n' "${files[@]}" && list_includes && list_calls; } | awk '
        function layer_of(path) {
            while (sub(/[^\/]*\/?$/, "", path) && path != "" && !(path in depth))
                continue
            return path
        }
        FILENAME != "-" {
            if (/^## /)
                in_picture = $0 == "## Layers"
            else if (in_picture && /^ *[a-z_\/]+\/  /)
                depth[$1] = ++layers
            next
        }
        NF == 1 {
            if (layer_of($1) == "")
                print $1 ": is in no layer of docs/design.md"
            next
        }
        { from = layer_of($1); to = layer_of($2) }
        from != "" && (to == "" || depth[to] < depth[from]) {
            file = $1
            sub(/^[^ ]+ [^ ]+ /, "")
            print file ": " $0 ", which is not below " from " in docs/design.md"
        }' docs/design.md -
}

faults=$(
    set -e
    check_headers_compile_together
    check_tags
    check_base_names
    check_layers
)
[[ ! $faults ]] || { echo "$faults" >&2 && exit 1; }
