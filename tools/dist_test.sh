#!/usr/bin/env bash
# dist_test.sh CONFIG CHECKPOINT PROCESSES [options of test.py]
set -euo pipefail
exec "$(dirname "$0")/torchrun.sh" "${3:?usage: $0 CONFIG CHECKPOINT PROCESSES}" test.py "$1" "$2" "${@:4}"
