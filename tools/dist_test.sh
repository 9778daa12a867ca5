#!/usr/bin/env bash
# dist_test.sh CONFIG [CHECKPOINT] PROCESSES [options of test.py]
set -euo pipefail
torchrun="$(dirname "$0")/torchrun.sh"
if [[ ${2:-} =~ ^[0-9]+$ && ! -e $2 ]]; then # a training-free model
  exec "$torchrun" "$2" test.py "$1" "${@:3}"
fi
exec "$torchrun" "${3:?usage: $0 CONFIG [CHECKPOINT] PROCESSES}" test.py "$1" "$2" "${@:4}"
