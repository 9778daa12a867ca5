// A stable radix sort of indices. Only they move, which keeps more of the work in cache.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

namespace apro::cpu {

// Sorts `count` indices by keys[index], whose digits have the given widths, lowest first.
// `order` and `spare` trade places.
template <int... kWidths, class Key>
void radix_sort(const Key* __restrict keys, int32_t*& order, int32_t*& spare, int count) {
  constexpr int kPasses = sizeof...(kWidths), kBits[] = {kWidths...};
  int32_t starts[kPasses][1 << std::max({kWidths...})] = {};
  for (int i = 0; i < count; ++i) {
    Key key = keys[order[i]];
#pragma GCC unroll 8
    for (int pass = 0; pass < kPasses; key >>= kBits[pass++])
      ++starts[pass][key & ((1 << kBits[pass]) - 1)];
  }

  for (int pass = 0, shift = 0; pass < kPasses && count > 0; shift += kBits[pass++]) {
    const int32_t* __restrict from = order;
    int32_t* __restrict to = spare, *start = starts[pass];
    const int last = (1 << kBits[pass]) - 1;
    const auto digit = [&](int i) { return static_cast<int32_t>(keys[from[i]] >> shift & last); };
    if (start[digit(0)] == count) continue;  // one digit for all
    for (int bucket = 0, sum = 0; bucket <= last; ++bucket)
      sum += std::exchange(start[bucket], sum);
    // In batches, since a store to a place that is not yet known holds up the loads after it.
    constexpr int kBatch = 256;
    int32_t places[kBatch];
    for (int first = 0; first < count; first += kBatch) {
      const int size = std::min(kBatch, count - first);
      for (int i = 0; i < size; ++i) places[i] = digit(first + i);
      for (int i = 0; i < size; ++i) places[i] = start[places[i]]++;
      for (int i = 0; i < size; ++i) to[places[i]] = from[first + i];
    }
    std::swap(order, spare);
  }
}

// For keys that are the magnitude_bits of a float or a double.
template <class Key>
void sort_by_magnitude(const Key* keys, int32_t*& order, int32_t*& spare, int count) {
  if constexpr (sizeof(Key) == 4)
    radix_sort<9, 10, 12>(keys, order, spare, count);
  else
    radix_sort<10, 10, 10, 11, 11, 11>(keys, order, spare, count);
}

}  // namespace apro::cpu
