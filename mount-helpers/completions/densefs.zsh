#compdef densefs

local context state state_descr line
local -A opt_args
local -a commands=(
    'pack:copy a folder into a store'
    'unpack:copy a store out to a plain folder'
    'mount:serve a store as a file system'
    'unmount:end a mount'
    'search:list the files that hold a pattern'
    'cat:decode files to standard output'
    'encoding:show or set the encoding that a search reads'
    'stat:show where the bytes went'
    'optimize:train, recode and gather now'
    'check:verify every checksum'
)
local -a coding=(
    '--method=[how tokens are chosen]:method:(auto pair char 2gram 3gram morph morph-pair word dtd grammar)'
    '--code=[the code, or N,K]:code:(auto etdc best)'
    '--dtd=[the DTD for --method dtd]:file:_files'
    '--best[smallest, at some cost in speed]'
    '--quiet[print nothing but errors]'
    '--json[print the outcome as JSON]'
)
local help='(- *)--help[show the options]' store=':store:_directories'

_arguments -C $help '(- *)--version[show the version]' ':command:->command' '*::argument:->argument'
[[ $state == command ]] && _describe command commands
[[ $state == argument ]] || return

case $words[1] in
pack) _arguments $help $coding ':source:_directories' $store ;;
unpack) _arguments $help $store ':destination:_directories' ;;
mount)
    _arguments $help {-f,--foreground}'[log to standard error]' \
        '*'{-o+,--options=}'[mount options]:option:_sequence compadd - ro allow_other noatime noexec cache= search_name= upkeep=off' \
        $store ':mount point:_directories'
    ;;
unmount) _arguments $help ':mount point:_directories' ;;
search)
    _arguments -s $help {-i,--ignore-case}'[any letter case]' {-w,--word}'[whole words]' {-E,--regex}'[a regular expression]' \
        {-n,--lines}'[print the lines]' {-c,--count}'[count the lines]' {-0,--null}'[end paths with NUL]' \
        '--loose[whatever its case, width, accents and spacing]' '--fuzzy[with up to one wrong character]' \
        '--bytes[exactly these bytes]' '--xml[an XML element]' \
        '*--and=[must also hold this]:pattern: ' '*--not=[must lack this]:pattern: ' \
        '--pattern-file=[the pattern is this whole file]:file:_files' \
        ':pattern: ' ':store or directory:_directories'
    ;;
cat)
    _arguments $help '(--version)--versions[list the versions of a file]' \
        '(--versions)--version=[print the version of this number]:number:' \
        $store '*:path:_files -W ${(Q)~line[1]:a}'
    ;;
encoding) _arguments $help '(--unset)--set=[read it in this encoding]:encoding: ' '(--set)--unset[remove the choice]' '*:path:_files' ;;
stat) _arguments $help '--json[print JSON]' $store ;;
optimize) _arguments $help $coding '--retrain[leave no trace of deleted text]' $store ;;
check)
    _arguments $help '--repair[mend what can be mended]' \
        '--accept-loss[stop waiting for lost packs]' $store
    ;;
esac
