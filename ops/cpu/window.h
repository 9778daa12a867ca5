// The stencil of local propagation, one row at a time.
//
// A weight is stored in the column of the pixel that it multiplies, not of the pixel that it goes
// to. Each column of the window is then summed with aligned loads, and only those sums are shifted.
#pragma once

#include "cpu/simd.h"

namespace apro::cpu {

// Rows are cut into strips of one cache line. A strip's weights lie together, tap after tap.
template <class T>
struct Window {
  static constexpr int kStrip = 64 / sizeof(T);
  int height, width, radius;

  int size() const { return 2 * radius + 1; }
  int taps() const { return size() * size(); }
  int strips() const { return ceil_div(width, kStrip); }
  int64_t row_weights() const { return int64_t{strips()} * taps() * kStrip; }
  // Scratch rows are read shifted, so they have margins of zeros.
  int margin() const { return ceil_div(radius, kStrip) * kStrip; }
  int scratch_stride() const { return strips() * kStrip + margin(); }
  int64_t scratch_size(int rows) const { return int64_t{rows} * scratch_stride() + margin(); }
};

// The normalised weights of row y. `scratch` has taps + 1 rows.
template <class T>
void weigh_row(Window<T> window, const T* guide, int channels, T scale, int y, T* scratch,
               T* __restrict weights) {
  constexpr int kStrip = Window<T>::kStrip;
  const int width = window.width, padded = window.strips() * kStrip, taps = window.taps();
  const int64_t pixels = int64_t{window.height} * width;
  const auto scratch_row = [&](int64_t row) {
    return scratch + window.margin() + row * window.scratch_stride();
  };
  std::fill_n(scratch, window.scratch_size(taps + 1), T{0});
  T* __restrict sums = scratch_row(taps);

  for (int tap = 0; tap < taps; ++tap) {
    const int dy = tap % window.size() - window.radius, dx = tap / window.size() - window.radius;
    if (y + dy < 0 || y + dy >= window.height) continue;
    const int begin = std::max(0, -dx), end = std::min(width, width - dx), shift = dy * width + dx;
    T* __restrict affinities = scratch_row(tap);
    for (int channel = 0; channel < channels; ++channel) {
      const T* row = guide + channel * pixels + y * width;
      for (int x = begin; x < end; ++x)
        affinities[x] += (row[x] - row[x + shift]) * (row[x] - row[x + shift]);
    }
    for (int x = 0; x < padded; ++x) {
      const T affinity =
          exp_negative(affinities[x] * scale) * static_cast<T>((x >= begin) & (x < end));
      sums[x] += affinities[x] = affinity;
    }
  }
  for (int x = 0; x < width; ++x) sums[x] = 1 / sums[x];
  for (int x = 0; x < padded; x += kStrip) {
    for (int dx = -window.radius, tap = 0; dx <= window.radius; ++dx) {
      for (int row = 0; row < window.size(); ++row, ++tap, weights += kStrip) {
        const T *affinities = scratch_row(tap) + x - dx, *scales = sums + x - dx;
#pragma GCC unroll 1
        for (int i = 0; i < kStrip; ++i) weights[i] = affinities[i] * scales[i];
      }
    }
  }
}

// One iteration on a row of `strips` strips. The rows round `in` lie that many strips apart.
// `scratch` has a row for each column of the window, and is zero beyond the strips.
// kRadius is the radius if it is known when compiling, or else 0.
template <int kBytes, int kRadius, class T>
void step_row(Window<T> window, int strips, const T* __restrict weights, const T* __restrict in,
              const T* __restrict mask, T* __restrict scratch, T* __restrict out) {
  using V = Vector<T, kBytes>;
  constexpr int kStrip = Window<T>::kStrip, kWidth = kBytes / sizeof(T);
  const int radius = kRadius ? kRadius : window.radius, size = 2 * radius + 1;
  const int64_t length = strips * kStrip, stride = window.scratch_stride();
  scratch += window.margin();
  V weight, value;
  for (int64_t x = 0; x < length; x += kWidth) {
    const T* taps = weights + x / kStrip * kStrip * size * size + x % kStrip;
#pragma GCC unroll 5
    for (int column = 0; column < size; ++column) {
      V sum{};
#pragma GCC unroll 5
      for (int row = 0; row < size; ++row) {
        memcpy(&weight, taps + (column * size + row) * kStrip, kBytes);
        memcpy(&value, in + (row - radius) * length + x, kBytes);
        sum += weight * value;
      }
      memcpy(scratch + column * stride + x, &sum, kBytes);
    }
  }
  for (int64_t x = 0; x < length; x += kWidth) {
    V sum{};
#pragma GCC unroll 5
    for (int column = 0; column < size; ++column) {
      memcpy(&value, scratch + column * stride + x + column - radius, kBytes);
      sum += value;
    }
    if (mask) memcpy(&value, mask + x, kBytes), sum *= value;
    memcpy(out + x, &sum, kBytes);
  }
}

}  // namespace apro::cpu
