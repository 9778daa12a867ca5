// The CPU backend.
#pragma once

#include <string>
#include <vector>

#include "common/types.h"
#include "common/workspace.h"

namespace apro::cpu {

enum class Isa { portable, avx2, avx512 };

// The instruction sets that this processor runs, widest last.
std::vector<Isa> supported_isas();

struct Context {
  int threads;
  Isa isa;
  Workspace workspace;
};

#include "common/kernels.inc"

}  // namespace apro::cpu
