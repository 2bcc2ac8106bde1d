#!/bin/sh
# Usage: sipp.sh SCENARIO [SIPP FLAGS]. Runs one of $SCENARIOS from $LOCAL_HOST through $PROXY.
set -eu
name=$1
shift
exec sipp "$PROXY" -sf "$SCENARIOS/$name.xml" -i "$LOCAL_HOST" -mi "$LOCAL_HOST" -ci "$LOCAL_HOST" \
  -bind_local -nostdin -default_behaviors all,-abortunexp -recv_timeout 90000 "$@"
