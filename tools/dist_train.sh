#!/usr/bin/env bash
# dist_train.sh CONFIG PROCESSES [options of train.py]
set -euo pipefail
exec "$(dirname "$0")/torchrun.sh" "${2:?usage: $0 CONFIG PROCESSES}" train.py "$1" "${@:3}"
