#!/bin/sh
# Take a night's runs through to their report. Silent on success, and safe to run again at any time.
#
#   night.sh NIGHT_DIR OUT_DIR
#
# From the environment: MODELANA (the program), CONFIG, WORK, MIN_AGE, JOBS. The log is OUT_DIR/modelana.log.
# The exit code is modelana's. After a 3 (some runs failed), the report covers the other runs.
set -u

if [ $# -ne 2 ]; then
    echo "usage: $0 NIGHT_DIR OUT_DIR" >&2
    exit 2
fi
night=$1 out=$2
# A name that starts with a dash would pass for an option.
case $night in -*) night=./$night ;; esac
case $out in -*) out=./$out ;; esac

if [ ! -d "$night" ]; then
    # A night without observations has no folder. If the one above is missing too, a disk is not mounted.
    [ -d "$(dirname "$night")" ] && exit 0
    echo "$0: neither $night nor the folder above it exists" >&2
    exit 1
fi

child='' status=0
stop() {
    [ -n "$child" ] && kill -TERM "$child" 2>/dev/null && wait "$child"
    exit "$1"
}
trap 'stop 129' HUP
trap 'stop 130' INT
trap 'stop 143' TERM

stage() {
    # In the background, because a shell answers no signal while it waits for a command in the foreground.
    "${MODELANA:-modelana}" "$@" --config "${CONFIG:-std.yaml}" ${WORK:+--work "$WORK"} \
        --quiet --log-file "$out/modelana.log" &
    child=$!
    wait "$child"
    code=$? child=''
    case $code in
        0) ;;
        3) status=3 ;;
        *) exit $code ;;
    esac
}

set --
for run in "$night"/*; do
    case ${run##*/} in
        *.reco.root | *.selected.root) ;;
        *.root | *.h5 | *.hdf5 | *.simtel | *.simtel.gz | *.simtel.zst | *.simhess | *.simhess.gz) set -- "$@" "$run" ;;
    esac
done
[ $# -gt 0 ] || exit 0

stage gen-templates --jobs "${JOBS:-1}"
stage calib-likelihood
stage calib-goodness
stage reconstruct "$@" --out "$out" --jobs "${JOBS:-1}" --min-age "${MIN_AGE:-10m}"

set -- "$out"/*.reco.root
[ -e "$1" ] || exit $status
stage select "$@" --out "$out" --jobs "${JOBS:-1}"

set -- "$out"/*.selected.root
[ -e "$1" ] || exit $status
stage report "$@" --out "$out"
exit $status
