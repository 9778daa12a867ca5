// The stencil of local propagation, one row at a time.
//
// Reading weights is most of the cost, so a pair of pixels has one for both directions. It is
// stored with the upper pixel, or with the left one of a level pair, and is not normalised.
#pragma once

#include "cpu/simd.h"

namespace apro::cpu {

// Rows are cut into strips of one cache line. A strip's weights lie together, pair after pair.
template <class T>
struct Window {
  static constexpr int kStrip = 64 / sizeof(T);
  int height, width, radius;

  int size() const { return 2 * radius + 1; }
  int pairs() const { return size() * size() / 2; }
  int pair(int dy, int dx) const { return dy * size() + dx - 1; }
  int strips() const { return ceil_div(width, kStrip); }
  int64_t row_weights() const { return int64_t{strips()} * pairs() * kStrip; }
  // An image's weights begin with `radius` rows of zeros.
  int64_t weights_of(int64_t y) const { return (y + radius) * row_weights(); }

  // Rows of values are read shifted, so margins of zeros lie before, between and after them.
  int margin() const { return ceil_div(radius, kStrip) * kStrip; }
  int64_t stride(int strips) const { return strips * kStrip + margin(); }
  int64_t size_of(int rows, int strips) const { return rows * stride(strips) + margin(); }
};

// The weights of row y. `costs` is scratch for a row of whole strips.
template <class T>
void weigh_row(Window<T> window, const T* guide, int channels, T scale, int y, T* __restrict costs,
               T* __restrict weights) {
  constexpr int kStrip = Window<T>::kStrip;
  const int width = window.width, padded = window.strips() * kStrip, pairs = window.pairs();
  const int64_t pixels = int64_t{window.height} * width;
  for (int dy = 0; dy <= window.radius; ++dy) {
    for (int dx = dy ? -window.radius : 1; dx <= window.radius; ++dx) {
      const int begin = std::max(0, -dx), shift = dy * width + dx;
      const int end = y + dy < window.height ? std::min(width, width - dx) : 0;
      std::fill_n(costs, padded, T{0});
      for (int channel = 0; channel < channels; ++channel) {
        const T* row = guide + channel * pixels + y * width;
        for (int x = begin; x < end; ++x)
          costs[x] += (row[x] - row[x + shift]) * (row[x] - row[x + shift]);
      }
      for (int x = 0; x < padded; ++x)
        costs[x] = exp_negative(costs[x] * scale) * static_cast<T>((x >= begin) & (x < end));
      for (int64_t x = 0; x < padded; x += kStrip)
        memcpy(weights + x * pairs + window.pair(dy, dx) * kStrip, costs + x, 64);
    }
  }
}

// Weighted sums over the windows of a row of `strips` strips, times `factors` if there are any.
// The rows round `in` lie `in_stride` apart. `scratch` has a row for each column of the window.
// kRadius is the radius if it is known when compiling, or else 0.
template <int kBytes, int kRadius, class T>
void step_row(Window<T> window, int strips, const T* __restrict weights, const T* __restrict in,
              int64_t in_stride, const T* __restrict factors, T* __restrict scratch,
              T* __restrict out) {
  using V = Vector<T, kBytes>;
  constexpr int kStrip = Window<T>::kStrip, kWidth = kBytes / sizeof(T);
  if (kRadius) window.radius = kRadius;
  const int radius = window.radius;
  const int64_t length = strips * kStrip, stride = window.stride(strips);
  const int64_t row_weights = window.row_weights();
  scratch += window.margin() + radius * stride;
  V weight, value;
  const auto add = [&](V& sum, const T* weights, const T* values) {
    memcpy(&weight, weights, kBytes), memcpy(&value, values, kBytes);
    sum += weight * value;
  };
  for (int64_t x = 0; x < length; x += kWidth) {
    const T* strip = weights + x / kStrip * kStrip * window.pairs() + x % kStrip;
    V own;
    memcpy(&own, in + x, kBytes);
#pragma GCC unroll 5
    for (int dx = -radius; dx <= radius; ++dx) {
      // What these pixels take through their own weights, and what their column sends dx along.
      V taken{}, sent{};
#pragma GCC unroll 3
      for (int dy = dx <= 0; dy <= radius; ++dy) {
        const T* pair = strip + window.pair(dy, dx) * kStrip;
        add(taken, pair, in + dy * in_stride + x + dx);
        add(sent, pair - dy * row_weights, in - dy * in_stride + x);
      }
      own += taken;
      if (dx == 0)
        own += sent;
      else
        memcpy(scratch + dx * stride + x, &sent, kBytes);
    }
    memcpy(scratch + x, &own, kBytes);
  }
  for (int64_t x = 0; x < length; x += kWidth) {
    V sum{};
#pragma GCC unroll 5
    for (int dx = -radius; dx <= radius; ++dx) {
      memcpy(&value, scratch + dx * stride + x - dx, kBytes);
      sum += value;
    }
    if (factors) memcpy(&value, factors + x, kBytes), sum *= value;
    memcpy(out + x, &sum, kBytes);
  }
}

// step_row, unrolled for the usual windows.
template <int kBytes, class T, class... Args>
void step_any_row(Window<T> window, Args... args) {
  if (window.radius == 1) return step_row<kBytes, 1>(window, args...);
  if (window.radius == 2) return step_row<kBytes, 2>(window, args...);
  step_row<kBytes, 0>(window, args...);
}

// One over each window's total weight, for a row of whole strips. `scratch` has size + 2 rows.
template <int kBytes, class T>
void normalise_row(Window<T> window, const T* weights, T* scratch, T* inverse_totals) {
  const int strips = window.strips();
  const int64_t scratch_size = window.size_of(window.size(), strips);
  T* ones = scratch + scratch_size;
  std::fill_n(scratch, scratch_size, T{0});
  std::fill_n(ones, window.size_of(1, strips), T{1});
  step_row<kBytes, 0, T>(window, strips, weights, ones + window.margin(), 0, nullptr, scratch,
                         inverse_totals);
  for (int x = 0; x < strips * Window<T>::kStrip; ++x) inverse_totals[x] = 1 / inverse_totals[x];
}

}  // namespace apro::cpu
