// A stable radix sort.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

namespace apro::cpu {

// Turns the size of each bucket into its start.
inline void starts_from_counts(int32_t* counts, int buckets) {
  for (int bucket = 0, sum = 0; bucket < buckets; ++bucket)
    sum += std::exchange(counts[bucket], sum);
}

// Moves item(0) ... item(count - 1) to the next places of the buckets that bucket_of(i) names.
template <class Item, class ItemOf, class BucketOf>
void distribute(int count, ItemOf item, BucketOf bucket_of, int32_t* __restrict starts,
                Item* __restrict to) {
  // In batches, since a store to a place that is not yet known holds up the loads after it.
  constexpr int kBatch = 256;
  int32_t places[kBatch];
  for (int first = 0; first < count; first += kBatch) {
    const int size = std::min(kBatch, count - first);
    for (int i = 0; i < size; ++i) places[i] = bucket_of(first + i);
    for (int i = 0; i < size; ++i) places[i] = starts[places[i]]++;
    for (int i = 0; i < size; ++i) to[places[i]] = item(first + i);
  }
}

// Sorts `count` items by key_of(item), whose digits have the given widths, lowest first. Returns
// whichever of the two arrays then holds them.
template <int... kWidths, class Item, class KeyOf>
Item* radix_sort(Item* items, Item* spare, int count, KeyOf key_of) {
  constexpr int kPasses = sizeof...(kWidths), kBits[] = {kWidths...};
  int32_t starts[kPasses][1 << std::max({kWidths...})] = {};
  for (int i = 0; i < count; ++i) {
    auto key = key_of(items[i]);
#pragma GCC unroll 8
    for (int pass = 0; pass < kPasses; key >>= kBits[pass++])
      ++starts[pass][key & ((1 << kBits[pass]) - 1)];
  }

  for (int pass = 0, shift = 0; pass < kPasses && count > 0; shift += kBits[pass++]) {
    const int last = (1 << kBits[pass]) - 1;
    const auto item = [items](int i) { return items[i]; };
    const auto digit = [=](int i) {
      return static_cast<int32_t>(key_of(items[i]) >> shift & last);
    };
    if (starts[pass][digit(0)] == count) continue;  // one digit for all
    starts_from_counts(starts[pass], last + 1);
    distribute(count, item, digit, starts[pass], spare);
    std::swap(items, spare);
  }
  return items;
}

// For keys that are the magnitude_bits of a float or a double.
template <class Item, class KeyOf>
Item* sort_by_magnitude(Item* items, Item* spare, int count, KeyOf key_of) {
  if constexpr (sizeof(key_of(*items)) == 4)
    return radix_sort<10, 10, 11>(items, spare, count, key_of);
  else
    return radix_sort<10, 10, 10, 11, 11, 11>(items, spare, count, key_of);
}

}  // namespace apro::cpu
