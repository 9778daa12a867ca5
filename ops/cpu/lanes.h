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
      const int64_t channel = std::min<int64_t>(index % per_image * kLanes + lane, shape.channels - 1);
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
  template <class T, class Give, class Finish>
  void write(T* array, Give give, Finish finish) const {
    alignas(64) T tile[kTile][kLanes], rows[kLanes][kTile];
    for (int first = 0; first < pixels_; first += kTile) {
      const int count = std::min(kTile, pixels_ - first);
      for (int i = 0; i < count; ++i) {
        Lanes lanes;
        give(first + i, lanes);
        for (int lane = 0; lane < kLanes; ++lane) tile[i][lane] = static_cast<T>(lanes[lane]);
      }
      for (int i = 0; i < count; ++i)
        for (int lane = 0; lane < kLanes; ++lane) rows[lane][i] = tile[i][lane];
      for (int lane = 0; lane < kLanes; ++lane) {
        const int64_t offset = offsets_[lane] + first;
        for (int i = 0; i < count; ++i) array[offset + i] = finish(offset + i, first + i, rows[lane][i]);
      }
    }
  }

 private:
  static constexpr int kTile = 128;
  int pixels_;
  int64_t image_, offsets_[kLanes];
};

}  // namespace apro::cpu
