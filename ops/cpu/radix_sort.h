// A stable radix sort of keyed indices.
#pragma once

#include <cstdint>
#include <utility>

namespace apro::cpu {

template <class Key>
struct Keyed {
  Key key;
  int32_t index;
};

// Sorts by the low kKeyBits bits. Returns whichever of the two arrays holds the result.
template <int kKeyBits, class Key>
Keyed<Key>* radix_sort(Keyed<Key>* items, Keyed<Key>* spare, int count) {
  constexpr int kDigitBits = 11, kBuckets = 1 << kDigitBits;
  constexpr int kPasses = (kKeyBits + kDigitBits - 1) / kDigitBits;
  const auto digit = [](Key key, int pass) { return (key >> (pass * kDigitBits)) & (kBuckets - 1); };

  int32_t starts[kPasses][kBuckets] = {};
  for (int i = 0; i < count; ++i)
    for (int pass = 0; pass < kPasses; ++pass) ++starts[pass][digit(items[i].key, pass)];

  for (int pass = 0; pass < kPasses && count > 0; ++pass) {
    int32_t* start = starts[pass];
    if (start[digit(items[0].key, pass)] == count) continue;  // one digit for all
    for (int bucket = 0, sum = 0; bucket < kBuckets; ++bucket)
      sum += std::exchange(start[bucket], sum);
    for (int i = 0; i < count; ++i) spare[start[digit(items[i].key, pass)]++] = items[i];
    std::swap(items, spare);
  }
  return items;
}

}  // namespace apro::cpu
