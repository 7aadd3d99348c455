#!/bin/bash
# Runs test programs that print TAP, a few at a time: tests/run.sh [VARIABLE=VALUE:]PROGRAM...
#
#   TEST_JOBS      how many run at once (default: 3)
#   TEST_SECONDS   the time limit of each (default: 600)
set -u

results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT
chmod 755 "$results"
# Copied to where the tests' ordinary user can read it.
install -m 644 "$(dirname "$0")/leaks.supp" "$results"
export LSAN_OPTIONS=${LSAN_OPTIONS-}:suppressions=$results/leaks.supp:print_suppressions=0

# run_one NUMBER JOB: leaves its counts in a file, and prints its lines all at once.
run_one() {
    local log=$results/$1.log reports=$results/$1.reports start=$SECONDS settings=()
    [[ $2 != *=*:* ]] || settings=("${2%%:*}")

    # A daemon has no standard error, so sanitizers report to files.
    mkdir -m 777 "$reports"
    local to_file=log_path=$reports/report
    env "${settings[@]}" CMOCKA_MESSAGE_OUTPUT=TAP ASAN_OPTIONS="${ASAN_OPTIONS-}:$to_file" \
        UBSAN_OPTIONS="${UBSAN_OPTIONS-}:print_stacktrace=1:$to_file" \
        TSAN_OPTIONS="${TSAN_OPTIONS-}:$to_file" \
        timeout --kill-after 10 "${TEST_SECONDS:-600}" "${2#*=*:}" >"$log" 2>&1 </dev/null &
    trap 'kill $!' INT TERM
    wait $!
    local code=$? passed failed skipped
    ((code != 124)) || echo "# out of time" >>"$log"
    if [[ -n $(ls -A "$reports") ]]; then
        { echo "not ok - a sanitizer reported" && head -n 80 "$reports"/*; } >>"$log"
    fi

    skipped=$(grep -acE '^(not )?ok .*# SKIP' "$log")
    passed=$(grep -a '^ok ' "$log" | grep -avc '# SKIP')
    failed=$(grep -a '^not ok ' "$log" | grep -avc '# SKIP')
    if ((failed == 0 && (code != 0 || passed + skipped == 0))); then
        echo "# exit code $code" >>"$log"
        failed=1
    fi
    echo "$passed $failed $skipped" >"$results/$1.counts"
    {
        if ((failed)); then
            echo "FAIL $2"
            grep -avE '^(ok |1\.\.[0-9]+$)' "$log" | sed 's/^/     /'
        else
            echo "ok   $2 ($passed in $((SECONDS - start)) s)"
            sed -nE 's/^(not )?ok ([0-9]+ )?(- )?(.*)# SKIP/     skipped: \4-/p' "$log"
        fi
    } >"$log.summary"
    cat "$log.summary"
}

# shellcheck disable=SC2046
trap 'kill $(jobs -p) 2>/dev/null; wait; exit 130' INT TERM
started=0
for job; do
    ((started < ${TEST_JOBS:-3})) || wait -n
    started=$((started + 1))
    run_one "$started" "$job" &
done
wait

cat "$results"/*.counts | awk -v expected=$# '
    { passed += $1; failed += $2; skipped += $3 }
    END {
        failed += expected - NR
        printf "%d passed, %d failed%s\n", passed, failed, skipped ? ", " skipped " skipped" : ""
        exit failed > 0 || passed == 0
    }'
