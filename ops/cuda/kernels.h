// The CUDA backend. Its steps are written once, against the executor of executor.h.
#pragma once

#include "common/types.h"
#include "common/workspace.h"

namespace apro::cuda {

// The caller has made the stream's device the current one.
struct Context {
  uintptr_t stream;
  Workspace workspace;
  int64_t launches = 0;  // counted by the host executor, for the tests
};

// Limits from shared memory and from the sort's keys. apro_mm/ops/checks.py enforces them.
constexpr int kMaxRadius = 10;
constexpr int kSegmentBits = 24;

#include "common/kernels.inc"

}  // namespace apro::cuda
