// Eight channels of a pixel side by side, so that one step along the tree serves them all.
#pragma once

#include <algorithm>

#include "cpu/simd.h"

namespace apro::cpu {

// Sums run along chains as long as the image is large, which float cannot bear. A cache line.
constexpr int kLanes = 8;
using Lanes = Vector<double, kLanes * sizeof(double)>;

// The planes of one image that fill the lanes. A last, short block repeats its last plane.
class LaneBlock {
 public:
  static int64_t count(Shape shape) { return shape.batch * ceil_div(shape.channels, kLanes); }

  LaneBlock(Shape shape, int64_t index) : pixels_(shape.pixels()) {
    const int per_image = ceil_div(shape.channels, kLanes);
    image_ = index / per_image;
    for (int lane = 0; lane < kLanes; ++lane) {
      const int64_t channel =
          std::min<int64_t>(index % per_image * kLanes + lane, shape.channels - 1);
      offsets_[lane] = image_ * shape.image_size() + channel * pixels_;
    }
  }

  int64_t image() const { return image_; }

  // Calls take(pixel, lanes) for every pixel of `array`.
  template <class T, class Take>
  void read(const T* array, Take take) const {
    alignas(64) T tile[kTile][kLanes];
    for (int first = 0; first < pixels_; first += kTile) {
      const int count = std::min(kTile, pixels_ - first);
      prefetch(array, first + kTile);
      for (int i = 0; i < count; ++i)
        for (int lane = 0; lane < kLanes; ++lane) tile[i][lane] = array[offsets_[lane] + first + i];
      for (int i = 0; i < count; ++i) {
        Lanes lanes;
        for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = tile[i][lane];
        take(first + i, lanes);
      }
    }
  }

  // Calls give(pixel, lanes) for every pixel, and stores finish(offset, pixel, lane's value).
  // `finish` may read `other` at that offset.
  template <class T, class Give, class Finish>
  void write(T* array, const T* other, Give give, Finish finish) const {
    alignas(64) T tile[kTile][kLanes], rows[kLanes][kTile];
    for (int first = 0; first < pixels_; first += kTile) {
      const int count = std::min(kTile, pixels_ - first);
      prefetch(array, first + kTile);
      prefetch(other, first + kTile);
      for (int i = 0; i < count; ++i) {
        Lanes lanes;
        give(first + i, lanes);
        for (int lane = 0; lane < kLanes; ++lane) tile[i][lane] = static_cast<T>(lanes[lane]);
      }
      for (int i = 0; i < count; ++i)
        for (int lane = 0; lane < kLanes; ++lane) rows[lane][i] = tile[i][lane];
      for (int lane = 0; lane < kLanes; ++lane) {
        const int64_t offset = offsets_[lane] + first;
        for (int i = 0; i < count; ++i)
          array[offset + i] = finish(offset + i, first + i, rows[lane][i]);
      }
    }
  }

 private:
  // The hardware does not follow eight planes that are each read in short bursts.
  template <class T>
  void prefetch(const T* array, int first) const {
    for (int64_t offset : offsets_)
      for (int p = first; p < std::min(first + kTile, pixels_); p += 64 / sizeof(T))
        __builtin_prefetch(array + offset + p, 0, 2);
  }

  static constexpr int kTile = 32;
  int pixels_;
  int64_t image_, offsets_[kLanes];
};

}  // namespace apro::cpu
