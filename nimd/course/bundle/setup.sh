#!/bin/sh
# Gradescope runs this once, as root, to make the image.
set -eu
export PATH="@PATH@:/usr/sbin:/sbin"

missing=
for tool in make cc c++; do
    command -v $tool >/dev/null || missing=build-essential
done
python3 -c 'import ctypes' 2>/dev/null || missing="$missing python3"

if [ -n "$missing" ]; then
    export DEBIAN_FRONTEND=noninteractive
    apt-get update
    apt-get install -y --no-install-recommends $missing
fi

# If this image's Python is too old, fail now and not at the first submission.
python3 -I /autograder/source/nimd.pyz --help >/dev/null
