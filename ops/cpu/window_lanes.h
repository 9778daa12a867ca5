// Local propagation of many whole channels through a 5x5 window.
//
// With channels in the lanes, a weight is read once for all of them, and no read is shifted across
// a vector. That leaves little but multiply-adds.
#pragma once

#include <utility>

#include "cpu/lanes.h"

namespace apro::cpu {

template <class T>
class LaneStencil {
 public:
  static constexpr int kRadius = 2, kSize = 2 * kRadius + 1, kLanes = kCacheLine / sizeof(T);
  using Block = LaneBlock<T, kLanes>;

  struct Guide {
    const T* planes;
    int channels;
    T scale;
  };

  LaneStencil(Workspace& workspace, Shape shape, int num_iters)
      : height_(shape.height),
        width_(shape.width),
        padded_(ceil_div(width_, kLanes) * kLanes),
        num_iters_(num_iters),
        ring_(std::min<int64_t>(height_, kBand + kRadius * (int64_t{num_iters} + 2))),
        states_(workspace.take<T>((2 * ring_ + 1) * row_size())),
        weights_(workspace.take<T>(ring_ * padded_ * kTaps)),
        taps_(workspace.take<T>(padded_ * int64_t{kTaps + 1})) {}

  // Fills the rows of `out` from `top` up to `bottom`.
  template <int kBytes>
  void propagate(Block block, const T* pred, Guide guide, int top, int bottom, T* out) {
    clear_margins();
    // The rows that iteration i must make, where iteration 0 reads the input.
    const auto reach = [&](int i) {
      return std::min<int64_t>(kRadius * int64_t{num_iters_ - i}, height_);
    };
    const auto first = [&](int i) { return std::max<int64_t>(top - reach(i), 0); };
    const auto last = [&](int i) { return std::min<int64_t>(bottom + reach(i), height_); };

    // Each iteration follows the one before by kRadius rows, while those are in cache.
    for (int64_t front = first(0); front < bottom + kRadius * int64_t{num_iters_}; front += kBand) {
      for (int64_t i = 0, band = front; i <= num_iters_; ++i, band -= kRadius) {
        for (int64_t y = std::max(band, first(i)); y < std::min(band + kBand, last(i)); ++y) {
          T* row = state(i, y);
          const int begin = y * width_, end = begin + width_;
          if (i == 1) weigh_row(guide, y);
          if (i > 0) step_row<kBytes>(i, y);
          const auto lanes_of = [=](int p) { return row + int64_t{p - begin} * kLanes; };
          if (i == 0) block.template read<kBytes>(pred, begin, end, lanes_of);
          if (i == num_iters_) block.template write<kBytes>(out, begin, end, lanes_of);
        }
      }
    }
  }

 private:
  static constexpr int kTaps = kSize * kSize;
  static constexpr int kBand = 8;

  int64_t row_size() const { return (padded_ + 2 * kRadius) * kLanes; }

  // Iterations take turns at two rings of rows. After those comes a row of zeros.
  T* state(int64_t iteration, int64_t y) const {
    const int64_t row = y < 0 || y >= height_ ? 2 * ring_ : iteration % 2 * ring_ + y % ring_;
    return states_ + row * row_size() + kRadius * kLanes;
  }

  // Strip after strip of kLanes pixels, each with a cache line for every tap.
  T* weights(int64_t y) const { return weights_ + y % ring_ * padded_ * kTaps; }

  void clear_margins() const {
    for (T* row = states_; row < states_ + 2 * ring_ * row_size(); row += row_size()) {
      std::fill_n(row, kRadius * kLanes, T{0});
      std::fill(row + (kRadius + int64_t{width_}) * kLanes, row + row_size(), T{0});
    }
    std::fill_n(states_ + 2 * ring_ * row_size(), row_size(), T{0});
  }

  // Normalised, and zero beyond the image.
  void weigh_row(Guide guide, int y) const {
    const int width = width_, padded = padded_;
    T* __restrict totals = taps_ + kTaps * padded_;
    std::fill_n(taps_, padded_ * (kTaps + 1), T{0});
    for (int tap = 0; tap < kTaps; ++tap) {
      const int dy = tap / kSize - kRadius, dx = tap % kSize - kRadius;
      if (y + dy < 0 || y + dy >= height_) continue;
      const int begin = std::max(0, -dx), end = std::min(width, width - dx),
                shift = dy * width + dx;
      T* __restrict costs = taps_ + tap * padded_;
      for (int channel = 0; channel < guide.channels; ++channel) {
        const T* row = guide.planes + (int64_t{channel} * height_ + y) * width;
        for (int x = begin; x < end; ++x)
          costs[x] += (row[x] - row[x + shift]) * (row[x] - row[x + shift]);
      }
      for (int x = begin; x < end; ++x)
        totals[x] += costs[x] = exp_negative(costs[x] * guide.scale);
    }
    for (int x = 0; x < width; ++x) totals[x] = 1 / totals[x];
    T* __restrict strip = weights(y);
    for (int x = 0; x < padded; x += kLanes)
      for (int tap = 0; tap < kTaps; ++tap, strip += kLanes)
        for (int i = 0; i < kLanes; ++i) strip[i] = taps_[tap * padded_ + x + i] * totals[x + i];
  }

  template <int kBytes>
  void step_row(int64_t iteration, int64_t y) const {
    using V = Vector<T, kBytes>;
    // Eight sums in flight keep the multipliers busy, and neighbouring pixels share their reads.
    constexpr int kParts = kCacheLine / kBytes, kWidth = kBytes / sizeof(T), kRun = 8 / kParts;
    const T* rows[kSize];
    for (int dy = 0; dy < kSize; ++dy)
      rows[dy] = state(iteration - 1, y + dy - kRadius) - kRadius * kLanes;
    const T* row_weights = weights(y);
    T* out = state(iteration, y);
    for (uint64_t x = 0, width = width_; x < width; x += kRun) {
      const T* taps = row_weights + x / kLanes * kLanes * kTaps + x % kLanes;
      V sums[kRun][kParts] = {};
#pragma GCC unroll 1
      for (int dy = 0; dy < kSize; ++dy, taps += kSize * kLanes) {
        const T* in = std::exchange(rows[dy], rows[dy] + kRun * kLanes);
        for (int i = 0; i < kRun; ++i) prefetch_past(in, (3 * kRun + i) * kCacheLine);
#pragma GCC unroll 12
        for (int column = 0; column < kRun + 2 * kRadius; ++column) {
#pragma GCC unroll 8
          for (int i = 0; i < kRun; ++i) {
            const int dx = column - i;
            if (dx < 0 || dx >= kSize) continue;
#pragma GCC unroll 4
            for (int part = 0; part < kParts; ++part)
              sums[i][part] +=
                  taps[dx * kLanes + i] * load<V>(in + column * kLanes + part * kWidth);
          }
        }
      }
#pragma GCC unroll 8
      for (int i = 0; i < kRun * kParts; ++i)
        store(out + x * kLanes + i * kWidth, sums[i / kParts][i % kParts]);
    }
  }

  int height_, width_;
  int64_t padded_;
  int num_iters_;
  int64_t ring_;
  T *states_, *weights_, *taps_;
};

}  // namespace apro::cpu
