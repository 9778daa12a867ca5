// Data-parallel building blocks. An array is cut into equal segments, one for each image or
// channel.
#pragma once

#include <cmath>

#include "cuda/kernels.h"

namespace apro::cuda {

template <class T>
APRO_DEVICE T load(T& shared) {
  return Atomic<T>(shared).load(kRelaxed);
}

template <class T>
APRO_DEVICE void store(T& shared, T value) {
  Atomic<T>(shared).store(value, kRelaxed);
}

template <class T>
APRO_DEVICE void add_to(T& shared, T value) {
  Atomic<T>(shared).fetch_add(value, kRelaxed);
}

// Looks first, since most callers lose, and a read does not queue as a write does.
// Not fetch_max, which CUDA 11.8 compiles as an unsigned maximum: our tables start at -1.
template <class T>
APRO_DEVICE void raise_to(T& shared, T value) {
  T seen = load(shared);
  while (seen < value && !Atomic<T>(shared).compare_exchange_weak(seen, value, kRelaxed)) {
  }
}

// Calls step(segment, index) for every index below `length` of every segment.
template <class Step>
void for_each(Context& context, int64_t segments, int length, Step step) {
  for_each(context, segments * length,
           [=] APRO_DEVICE(int64_t i) { step(i / length, static_cast<int>(i % length)); });
}

template <class T>
T* filled(Context& context, int64_t count, T value) {
  T* array = context.workspace.take<T>(count);
  for_each(context, count, [=] APRO_DEVICE(int64_t i) { array[i] = value; });
  return array;
}

// The magnitude_bits of each segment's largest value.
template <class T>
Bits<T>* find_peaks(Context& context, int64_t segments, int64_t length, const T* values) {
  Bits<T>* peaks = filled<Bits<T>>(context, segments, 0);
  for_each(context, segments * length,
           [=] APRO_DEVICE(int64_t i) { raise_to(peaks[i / length], magnitude_bits(values[i])); });
  return peaks;
}

// order [segments, length]: each segment's indices, stably sorted by `keys`, which are destroyed.
template <class Key>
void sort_segments(Context& context, int64_t segments, int length, Key* keys, int32_t* order) {
  Workspace::Scope scope(context.workspace);
  const int64_t count = segments * length;
  Key* spare_keys = context.workspace.take<Key>(count);
  int32_t *indices = order, *spare_indices = context.workspace.take<int32_t>(count);
  for_each(context, count, [=] APRO_DEVICE(int64_t i) { indices[i] = static_cast<int32_t>(i); });
  // Two sorts of everything fill the device however few the segments are; a segmented sort does
  // not.
  sort_pairs(context, keys, spare_keys, indices, spare_indices, count, 8 * sizeof(Key) - 1);
  for_each(context, count, [=] APRO_DEVICE(int64_t i) { keys[i] = indices[i] / length; });
  sort_pairs(context, keys, spare_keys, indices, spare_indices, count, kSegmentBits);
  for_each(context, count, [=] APRO_DEVICE(int64_t i) { order[i] = indices[i] % length; });
}

// An element of a linked list: where it points, and how many steps away that is. One word, so that
// other threads never see half an update. The last element points at itself.
using Hop = uint64_t;
APRO_DEVICE inline Hop hop(int target, int steps) {
  return Hop(uint32_t(steps)) << 32 | uint32_t(target);
}
APRO_DEVICE inline int hop_target(Hop hop) { return static_cast<int>(hop & 0xffffffff); }
APRO_DEVICE inline int hop_steps(Hop hop) { return static_cast<int>(hop >> 32); }

// In a round of pointer jumping, each element follows this many pointers. That makes every pointer
// at least eight times as long.
constexpr int kJumpsARound = 7;
inline int jumping_rounds(int length) { return ceil_div(ceil_log2(length), 3); }

// Makes every element point at the end of its list.
inline void hop_to_ends(Context& context, int64_t segments, int length, Hop* hops) {
  for (int round = jumping_rounds(length); round > 0; --round) {
    for_each(context, segments, length, [=] APRO_DEVICE(int64_t s, int i) {
      Hop* list = hops + s * length;
      Hop own = load(list[i]);
      for (int jump = 0; jump < kJumpsARound; ++jump) {
        const Hop next = load(list[hop_target(own)]);
        if (hop_steps(next) == 0) break;
        own = hop(hop_target(next), hop_steps(own) + hop_steps(next));
        store(list[i], own);
      }
    });
  }
}

// A lock-free union-find. A root links to itself.
APRO_DEVICE inline int find(int32_t* links, int node) {
  for (int next; (next = load(links[node])) != node;) {
    const int beyond = load(links[next]);
    if (beyond != next) store(links[node], beyond);
    node = beyond;
  }
  return node;
}

APRO_DEVICE inline void unite(int32_t* links, int a, int b) {
  while ((a = find(links, a)) != (b = find(links, b))) {
    // Linking in a scrambled order keeps paths short even when the ids form one long chain.
    const bool a_under_b = uint32_t(a) * 0x9e3779b1u < uint32_t(b) * 0x9e3779b1u;
    int32_t child = a_under_b ? a : b;
    if (Atomic<int32_t>(links[child]).compare_exchange_strong(child, a_under_b ? b : a, kRelaxed))
      return;
  }
}

}  // namespace apro::cuda
