# fish completion for densefs

function __densefs_command -a name description
    complete -c densefs -f -n __fish_use_subcommand -a $name -d $description
end

function __densefs_option -a commands
    complete -c densefs -n "__fish_seen_subcommand_from $commands" $argv[2..]
end

__densefs_command pack 'Copy a folder into a store'
__densefs_command unpack 'Copy a store out to a plain folder'
__densefs_command mount 'Serve a store as a file system'
__densefs_command unmount 'End a mount'
__densefs_command search 'List the files that hold a pattern'
__densefs_command cat 'Decode files to standard output'
__densefs_command encoding 'Show or set the encoding that a search reads'
__densefs_command stat 'Show where the bytes went'
__densefs_command optimize 'Train, recode and gather now'
__densefs_command check 'Verify every checksum'

complete -c densefs -l help -d 'Show the options'
complete -c densefs -n __fish_use_subcommand -l version -d 'Show the version'

__densefs_option 'pack optimize' -l method -d 'How tokens are chosen' \
    -xa 'auto pair char 2gram 3gram morph morph-pair word dtd grammar'
__densefs_option 'pack optimize' -l code -xa 'auto etdc best' -d 'The code, or N,K'
__densefs_option 'pack optimize' -l dtd -r -d 'The DTD for the dtd method'
__densefs_option 'pack optimize' -l best -d 'Smallest, at some cost in speed'
__densefs_option 'pack optimize' -l quiet -d 'Print nothing but errors'
__densefs_option optimize -l retrain -d 'Leave no trace of deleted text'
__densefs_option mount -s f -l foreground -d 'Log to standard error'
__densefs_option mount -s o -l options -d 'Mount options' \
    -xa 'ro allow_other noatime noexec cache= search_name= upkeep=off'
__densefs_option encoding -l set -x -d 'Read it in this encoding'
__densefs_option encoding -l unset -d 'Remove the choice'
__densefs_option search -s i -l ignore-case -d 'Any letter case'
__densefs_option search -s w -l word -d 'Whole words'
__densefs_option search -l loose -d 'Whatever its case, width, accents and spacing'
__densefs_option search -l fuzzy -d 'With up to one wrong character'
__densefs_option search -s E -l regex -d 'A regular expression'
__densefs_option search -s n -l lines -d 'Print the lines'
__densefs_option search -s c -l count -d 'Count the lines'
__densefs_option search -s 0 -l null -d 'End paths with NUL'
__densefs_option search -l bytes -d 'Exactly these bytes'
__densefs_option search -l xml -d 'An XML element'
__densefs_option search -l and -x -d 'Must also hold this'
__densefs_option search -l not -x -d 'Must lack this'
__densefs_option search -l pattern-file -r -d 'The pattern is this whole file'
__densefs_option 'pack optimize stat' -l json -d 'Print JSON'
__densefs_option cat -l versions -d 'List the versions of a file'
__densefs_option cat -l version -x -d 'Print the version of this number'
__densefs_option check -l repair -d 'Mend what can be mended'
__densefs_option check -l accept-loss -d 'Stop waiting for lost packs'
