// The shapes and arrays that every backend agrees on.
#pragma once

#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#ifdef __CUDACC__
#define APRO_ANYWHERE __host__ __device__
#else
#define APRO_ANYWHERE
#endif

namespace apro {

// A contiguous [batch, channels, height, width] array.
//
// Grid edges are numbered in the order that breaks ties: edge p joins pixel p to the one below it,
// and edge pixels + p joins it to the one on its right.
struct Shape {
  int64_t batch;
  int channels, height, width;

  APRO_ANYWHERE int pixels() const { return height * width; }
  APRO_ANYWHERE int merges() const { return pixels() - 1; }
  APRO_ANYWHERE int nodes() const { return 2 * pixels() - 1; }
  APRO_ANYWHERE int64_t planes() const { return batch * channels; }
  APRO_ANYWHERE int64_t image_size() const { return int64_t{channels} * pixels(); }

  APRO_ANYWHERE int edge_start(int edge) const { return edge < pixels() ? edge : edge - pixels(); }
  APRO_ANYWHERE int edge_end(int edge) const {
    return edge < pixels() ? edge + width : edge - pixels() + 1;
  }
  APRO_ANYWHERE bool has_edge(int edge) const {
    return edge < pixels() ? edge_end(edge) < pixels() : edge_end(edge) % width != 0;
  }
};

// Kruskal's merges for a batch of images. Node p < N is pixel p, and node N + m is merge m.
template <class T>
struct Tree {
  int32_t* edges;    // [batch, N - 1] the grid edge of each merge
  T* costs;          // [batch, N - 1] ascending, NaN last
  int32_t* parents;  // [batch, 2N - 1] the merge that takes in each node; N - 1 for the root

  APRO_ANYWHERE Tree image(Shape shape, int64_t index) const {
    const int64_t offset = index * shape.merges();
    return {edges + offset, costs + offset, parents + index * shape.nodes()};
  }
};

template <class T>
using Bits = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;

template <class To, class From>
APRO_ANYWHERE inline To bit_cast(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

// Magnitudes order as these integers do, with infinity and then NaN at the top.
template <class T>
APRO_ANYWHERE inline Bits<T> magnitude_bits(T value) {
  return bit_cast<Bits<T>>(value) & (~Bits<T>{0} >> 1);
}

template <class T>
constexpr Bits<T> kInfinityBits = sizeof(T) == 4 ? 0x7f800000 : 0x7ff0000000000000;
template <class T>
constexpr T kNaN = std::numeric_limits<T>::quiet_NaN();

template <class T>
APRO_ANYWHERE inline bool is_finite(T value) {
  return magnitude_bits(value) < kInfinityBits<T>;
}

// 1 / zeta^2, kept finite so that a cost of zero still gives an affinity of one.
template <class T>
T inverse_square(double zeta) {
  const double inverse = 1 / (zeta * zeta), largest = std::numeric_limits<T>::max();
  return static_cast<T>(inverse < largest ? inverse : largest);
}

inline int ceil_log2(int64_t n) {
  int bits = 0;
  while ((int64_t{1} << bits) < n) ++bits;
  return bits;
}

APRO_ANYWHERE inline int ceil_div(int n, int d) { return (n + d - 1) / d; }

}  // namespace apro
