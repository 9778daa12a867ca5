// Transposing a square of vectors without leaving the registers.
#pragma once

#include <utility>

#include "cpu/simd.h"

namespace apro::cpu {

// Of two vectors that are cut into blocks, the even or the odd blocks, from each in turn.
template <int kBlock, bool kOdd, class V, int... kIndex>
V alternate_blocks(V a, V b, std::integer_sequence<int, kIndex...>) {
  constexpr auto source = [](int i) {
    return (i & kBlock ? i - kBlock + static_cast<int>(sizeof...(kIndex)) : i) + kOdd * kBlock;
  };
#ifdef __clang__
  return __builtin_shufflevector(a, b, source(kIndex)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){source(kIndex)...});
#endif
}

template <int kBlock = 1, class V, int kSide>
void transpose(V (&rows)[kSide]) {
  if constexpr (kBlock < kSide) {
    constexpr auto kIndices = std::make_integer_sequence<int, kSide>{};
#pragma GCC unroll 8
    for (int i = 0; i < kSide; ++i) {
      if (i & kBlock) continue;
      const V upper = rows[i], lower = rows[i + kBlock];
      rows[i] = alternate_blocks<kBlock, false>(upper, lower, kIndices);
      rows[i + kBlock] = alternate_blocks<kBlock, true>(upper, lower, kIndices);
    }
    transpose<2 * kBlock>(rows);
  }
}

}  // namespace apro::cpu
