#!/bin/sh
# Usage: sipp.sh SCENARIO [SIPP FLAGS]. Runs one of $SCENARIOS from $LOCAL_HOST through $PROXY.
set -eu
name=$1
shift
# Through a proxy, the requests in a call need their Route headers.
sed -E '/\[routes\]/d; /^ *(ACK|INFO|BYE) \[next_url\]/a [routes]' "$SCENARIOS/$name.xml" >"$name.xml"
exec sipp "$PROXY" -sf "$name.xml" -i "$LOCAL_HOST" -mi "$LOCAL_HOST" -ci "$LOCAL_HOST" \
  -bind_local -nostdin -default_behaviors all,-abortunexp -recv_timeout 90000 "$@"
