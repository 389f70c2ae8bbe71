#!/bin/sh
# The image's `coca-stream`. Left alone, numba wants kernels for the very model of processor that it finds,
# and would compile them at each start. This picks the fastest of those in the image that can run here.
level=generic
if [ -e /opt/coca-stream/has-x86-64-v3 ] && ld.so --help | grep -q 'x86-64-v3 (supported'; then
    level=x86-64-v3
fi
export NUMBA_CPU_NAME="${NUMBA_CPU_NAME:-$level}" NUMBA_CPU_FEATURES=""
exec /opt/coca-stream/bin/coca-stream "$@"
