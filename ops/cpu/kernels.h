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

// A hint for a fresh, large array: huge pages mean fewer faults and fewer TLB misses.
void prefer_huge_pages(uintptr_t address, size_t bytes);

struct Context {
  int threads;
  Isa isa;
  Workspace workspace;
};

// Has each thread do nothing but fp32 multiply-adds, in registers. Returns how many there were.
int64_t multiply_add(Context& context, int rounds);

#include "common/kernels.inc"

}  // namespace apro::cpu
