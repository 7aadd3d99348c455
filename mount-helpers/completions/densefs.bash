# bash completion for densefs
# shellcheck shell=bash

_densefs_options() {
    local coding='--method --code --dtd --best --quiet --json'
    case $1 in
    pack) echo "$coding" ;;
    optimize) echo "$coding --retrain" ;;
    mount) echo --foreground --options ;;
    search)
        echo --ignore-case --word --loose --fuzzy --regex --bytes --xml --and --not \
            --pattern-file --lines --count --null
        ;;
    encoding) echo --set --unset ;;
    stat) echo --json ;;
    cat) echo --versions --version ;;
    check) echo --repair --accept-loss ;;
    esac
}

# Where this offers nothing, bash completes file names.
_densefs() {
    local word=$2 previous=$3 command=${COMP_WORDS[1]} words='' done=''

    if ((COMP_CWORD == 1)); then
        words='pack unpack mount unmount search cat encoding stat optimize check --help --version'
    elif [[ $previous == --method ]]; then
        words='auto pair char 2gram 3gram morph morph-pair word dtd grammar'
    elif [[ $previous == --code ]]; then
        words='auto etdc best'
    elif [[ $command == mount && ($previous == -o || $previous == --options) ]]; then
        done=${word%"${word##*,}"}
        words='ro allow_other noatime noexec cache= search_name= upkeep=off'
        compopt -o nospace 2>/dev/null
    elif [[ $word == -* ]]; then
        words="$(_densefs_options "$command") --help"
    fi
    mapfile -t COMPREPLY < <(compgen -P "$done" -W "$words" -- "${word#"$done"}")
}

complete -o default -F _densefs densefs
