// Several channels of a pixel side by side, so that one step of a kernel serves them all.
#pragma once

#include <algorithm>

#include "cpu/transpose.h"

namespace apro::cpu {

constexpr int kCacheLine = 64;

// The planes of one image that fill the lanes. A last, short block repeats its last plane.
template <class T, int kLanes>
class LaneBlock {
 public:
  static int64_t count(Shape shape) { return shape.batch * ceil_div(shape.channels, kLanes); }

  LaneBlock(Shape shape, int64_t index) : pixels_(shape.pixels()) {
    const int per_image = ceil_div(shape.channels, kLanes), first = index % per_image * kLanes;
    image_ = index / per_image;
    used_ = std::min(kLanes, shape.channels - first);
    for (int lane = 0; lane < kLanes; ++lane)
      offsets_[lane] = (image_ * shape.channels + first + std::min(lane, used_ - 1)) * pixels_;
  }

  int64_t image() const { return image_; }

  // Copies the pixels of `array` from `begin` up to `end`, each to lanes_of(pixel). Returns whether
  // all that it copied is finite.
  template <int kBytes, class LanesOf>
  bool read(const T* array, int begin, int end, LanesOf lanes_of) const {
    bool finite = true;
    in_squares<kBytes>(begin, end, [&](auto side, int begin, int end) {
      using V = Vector<T, side * sizeof(T)>;
      V spoiled{}, square[side];
      for (int p = begin; p < end; p += side) {
        T* lanes[side];
        for (int i = 0; i < side; ++i) lanes[i] = lanes_of(p + i);
        for (int lane = 0; lane < kLanes; lane += side) {
          for (int i = 0; i < side; ++i) prefetch(array + offsets_[lane + i] + p);
          for (int i = 0; i < side; ++i) square[i] = load<V>(array + offsets_[lane + i] + p);
          V zeros{};
          for (int i = 0; i < side; ++i) zeros += square[i] * 0;
          spoiled += zeros;
          transpose(square);
          for (int i = 0; i < side; ++i) store(lanes[i] + lane, square[i]);
        }
      }
      for (int i = 0; i < side; ++i) finite &= spoiled[i] == 0;
    });
    return finite;
  }

  // The reverse. It stores finish(offset, pixel, values), for a vector of pixels of one plane.
  template <int kBytes, class LanesOf, class Finish>
  void write(T* array, int begin, int end, LanesOf lanes_of, Finish finish) const {
    in_squares<kBytes>(begin, end, [&](auto side, int begin, int end) {
      using V = Vector<T, side * sizeof(T)>;
      V square[side];
      for (int p = begin; p < end; p += side) {
        const T* lanes[side];
        for (int i = 0; i < side; ++i) lanes[i] = lanes_of(p + i);
        for (int lane = 0; lane < used_; lane += side) {
          for (int i = 0; i < side; ++i) square[i] = load<V>(lanes[i] + lane);
          transpose(square);
          for (int i = 0; i < side; ++i) {
            const int64_t offset = offsets_[lane + i] + p;
            prefetch(array + offset);
            store(array + offset, finish(offset, p, square[i]));
          }
        }
      }
    });
  }

  template <int kBytes, class LanesOf>
  void write(T* array, int begin, int end, LanesOf lanes_of) const {
    write<kBytes>(array, begin, end, lanes_of, [](int64_t, int, auto values) { return values; });
  }

  // Fills those pixels of `out` with NaN, in each plane that is not all finite in `source`.
  void spoil(const T* source, bool everywhere, int begin, int end, T* out) const {
    for (int lane = 0; lane < used_; ++lane)
      if (everywhere || !all_finite(source + offsets_[lane], pixels_))
        std::fill(out + offsets_[lane] + begin, out + offsets_[lane] + end, kNaN<T>);
  }

  // The hardware does not follow so many planes at once.
  static void prefetch(const T* address) { prefetch_past(address, 3 * kCacheLine); }

 private:
  // Calls body(side, begin, end) for the run of whole squares, and then for what is left.
  template <int kBytes, class Body>
  static void in_squares(int begin, int end, Body body) {
    constexpr int kSide = std::min<int>(kLanes, std::min(kBytes, 32) / sizeof(T));
    const int rest = end - (end - begin) % kSide;
    body(std::integral_constant<int, kSide>{}, begin, rest);
    body(std::integral_constant<int, 1>{}, rest, end);
  }

  int pixels_, used_;
  int64_t image_, offsets_[kLanes];
};

}  // namespace apro::cpu
