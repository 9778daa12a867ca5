// The grid's edges that may belong to its minimum spanning tree, with their costs.
// For tree.cpp alone, which sets how they round.
#pragma once

#include <utility>

#include "cpu/simd.h"

namespace apro::cpu {

// The costs of all edges, by their numbers. One that leaves the image is free.
template <class T>
void measure_edges(Shape shape, const T* guide, Bits<T>* __restrict costs) {
  const int pixels = shape.pixels();
  constexpr int kRun = 1024;  // stays in cache from one channel to the next
  for (int first = 0; first < pixels; first += kRun) {
    const int last = std::min(first + kRun, pixels);
    for (const auto& [stride, sums] : {std::pair{shape.width, costs}, {1, costs + pixels}}) {
      std::fill(sums + first, sums + last, 0);
      for (int channel = 0; channel < shape.channels; ++channel) {
        const T* __restrict plane = guide + int64_t{channel} * pixels;
        for (int p = first, stop = std::min(last, pixels - stride); p < stop; ++p) {
          const T step = plane[p] - plane[p + stride];
          sums[p] = magnitude_bits(bit_cast<T>(sums[p]) + step * step);
        }
      }
    }
  }
}

// Sets bit 0 of kept[p] if the edge below pixel p is worth sorting, and bit 1 for the edge on its
// right. The heaviest side of a square of pixels closes a cycle, and so is not.
// `sides` is scratch for a byte a pixel and one more row.
template <class Cost>
void choose_edges(Shape shape, const Cost* costs, Cost limit, uint8_t* __restrict sides,
                  uint8_t* __restrict kept) {
  enum Side : uint8_t { kLeft, kRight, kTop, kBottom, kNone };  // in the order that breaks ties
  const int pixels = shape.pixels(), width = shape.width;
  const Cost *down = costs, *across = costs + pixels;
  std::fill_n(sides, width + pixels, kNone);
  sides += width;  // a square goes by its top left pixel
  for (int p = 0; p < pixels - width - 1; ++p) {
    const Cost left = down[p], right = down[p + 1], top = across[p], bottom = across[p + width];
    const Cost most = std::max(std::max(left, right), std::max(top, bottom));
    sides[p] = bottom == most ? kBottom : top == most ? kTop : right == most ? kRight : kLeft;
  }
  for (int p = width - 1; p < pixels; p += width) sides[p] = kNone;
  for (int p = 0; p < pixels; ++p) {
    const int below = (sides[p] != kLeft) & (sides[p - 1] != kRight) & (down[p] <= limit);
    const int beside = (sides[p] != kTop) & (sides[p - width] != kBottom) & (across[p] <= limit);
    kept[p] = below | beside << 1;
  }
  for (int p = pixels - width; p < pixels; ++p) kept[p] &= ~1;
  for (int p = width - 1; p < pixels; p += width) kept[p] &= ~2;
}

}  // namespace apro::cpu
