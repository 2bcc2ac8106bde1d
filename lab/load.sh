#!/bin/sh
# Runs the SIPp scenarios side by side, $CALLS calls of each, and fails if any call does.
set -eu
lab=$(dirname "$0")
runs=
port=7600

# Each SIPp gets ports of its own, since two that start at once would pick the same.
run() {
  port=$((port + 10))
  sh "$lab/sipp.sh" "$@" -p $port -mp $((port + 2)) -cp $((port + 8)) >"$1.log" 2>&1 &
  runs="$runs $1:$!"
}

# The control leg must be the room's first.
rm -f control.sip
run conference-control -m 1 -s load -d 12000 -trace_msg -message_file control.sip
for _ in $(seq 200); do
  grep -qs '^ACK' control.sip && break
  sleep 0.2
done
run conference-caller -m 3 -l 3 -s load
for scenario in play playcollect playrecord; do run $scenario -m "$CALLS" -r 5 -l 10; done

status=0
for entry in $runs; do
  if wait "${entry#*:}"; then
    echo "${entry%:*} passed"
  else
    echo "${entry%:*} failed"
    tail -n 60 "${entry%:*}.log"
    status=1
  fi
done
exit $status
