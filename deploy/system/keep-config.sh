#!/bin/sh
# For `meson install`, which would otherwise overwrite an operator's file. Usage: keep-config.sh SOURCE TARGET
target=${DESTDIR:-}$2
[ -e "$target" ] || install -D --mode=644 "$1" "$target"
