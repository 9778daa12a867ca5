// Local propagation: a stencil whose weights all the channels of an image share.
#include "common/instantiate.h"
#include "cpu/parallel.h"
#include "cpu/simd.h"

namespace apro::cpu {
namespace {

// Rows are cut into strips of one cache line. A strip's weights lie together, tap after tap.
template <class T>
struct Layout {
  static constexpr int kStrip = 64 / sizeof(T);
  int height, width, radius;

  int taps() const { return (2 * radius + 1) * (2 * radius + 1); }
  int strips() const { return ceil_div(width, kStrip); }
  int64_t row_weights() const { return int64_t{strips()} * taps() * kStrip; }
  int margin() const { return ceil_div(radius, kStrip) * kStrip; }
  // A plane of whole strips, framed by zeros that stand for everything outside it.
  int framed_stride(int strips) const { return strips * kStrip + margin(); }
  int64_t framed_size(int rows, int strips) const {
    return int64_t{rows + 2 * radius} * framed_stride(strips) + margin();
  }
};

// The normalised weights of row y. `sums` and `exponents` hold a row each.
template <class T>
void weigh_row(Layout<T> layout, const T* guide, int channels, T scale, int y, T* __restrict sums,
               T* __restrict exponents, T* __restrict weights) {
  constexpr int kStrip = Layout<T>::kStrip;
  const int width = layout.width, padded = layout.strips() * kStrip, taps = layout.taps();
  const int64_t pixels = int64_t{layout.height} * width;
  std::fill_n(sums, padded, T{0});
  for (int dy = -layout.radius, tap = 0; dy <= layout.radius; ++dy) {
    for (int dx = -layout.radius; dx <= layout.radius; ++dx, ++tap) {
      const int begin = std::max(0, -dx);
      const int end = y + dy < 0 || y + dy >= layout.height ? 0 : std::min(width, width - dx);
      for (int x = 0; x < padded; ++x)
        exponents[x] = x >= begin && x < end ? 0 : std::numeric_limits<T>::infinity();
      for (int channel = 0; channel < channels; ++channel) {
        const T* row = guide + channel * pixels + y * width;
        for (int x = begin, shift = dy * width + dx; x < end; ++x) {
          const T step = row[x] - row[x + shift];
          exponents[x] += step * step * scale;
        }
      }
      for (int x = 0; x < padded; ++x) sums[x] += exponents[x] = exp_negative(exponents[x]);
      for (int x = 0; x < padded; x += kStrip)
        memcpy(weights + x * taps + tap * kStrip, exponents + x, 64);
    }
  }
  for (int x = 0; x < padded; ++x) sums[x] = x < width ? 1 / sums[x] : 0;
  for (int x = 0; x < padded; x += kStrip)
    for (int tap = 0; tap < taps; ++tap)
      for (int i = 0; i < kStrip; ++i) weights[x * taps + tap * kStrip + i] *= sums[x + i];
}

// One row of one iteration. kRadius is the radius if it is known when compiling, or else 0.
template <int kBytes, int kRadius, class T>
void step_row(int radius, int strips, int stride, const T* weights, const T* in, const T* mask, T* out) {
  using V = Vector<T, kBytes>;
  constexpr int kStrip = Layout<T>::kStrip, kWidth = kBytes / sizeof(T);
  const int r = kRadius ? kRadius : radius, size = 2 * r + 1;
  for (int strip = 0; strip < strips; ++strip, weights += size * size * kStrip) {
    for (int lane = 0; lane < kStrip; lane += kWidth) {
      const int x = strip * kStrip + lane;
      V total{}, weight, value;
#pragma GCC unroll 5
      for (int row = 0; row < size; ++row) {
        V sum{};  // a sum for each row keeps the chains of additions short
#pragma GCC unroll 5
        for (int column = 0; column < size; ++column) {
          memcpy(&weight, weights + (row * size + column) * kStrip + lane, kBytes);
          memcpy(&value, in + (row - r) * stride + x + column - r, kBytes);
          sum += weight * value;
        }
        total += sum;
      }
      if (mask) {
        memcpy(&value, mask + x, kBytes);
        total *= value;
      }
      memcpy(out + x, &total, kBytes);
    }
  }
}

template <class T>
class Stencil {
 public:
  Stencil(Workspace& workspace, Layout<T> layout) : layout_(layout) {
    for (T** plane : {&states_[0], &states_[1], &mask_})
      *plane = workspace.take<T>(layout.framed_size(layout.height, layout.strips()));
  }

  template <int kBytes>
  void propagate(const T* pred, const T* mask, const T* weights, int num_iters, T* out) {
    const int width = layout_.width, pixels = layout_.height * width;
    if (!all_finite(pred, pixels) || !find_extent(mask)) return std::fill(out, out + pixels, kNaN<T>);
    if (mask) std::fill_n(out, pixels, T{0});
    if (rows_ == 0) return;

    const int stride = layout_.framed_stride(strips_), left = first_strip_ * kStrip;
    const int columns = std::min(strips_ * kStrip, width - left);
    const auto framed = [&](T* plane, int row) {
      return plane + int64_t{row + layout_.radius} * stride + layout_.margin();
    };
    for (T* plane : {states_[0], states_[1], mask_})
      std::fill_n(plane, layout_.framed_size(rows_, strips_), T{0});
    for (int row = 0; row < rows_; ++row) {
      const int offset = (top_ + row) * width + left;
      T* state = framed(states_[0], row);
      if (mask) std::copy_n(mask + offset, columns, framed(mask_, row));
      for (int x = 0; x < columns; ++x) state[x] = pred[offset + x] * (mask ? mask[offset + x] : 1);
    }

    // Each iteration follows the one before by `radius` rows, while their weights are in cache.
    const int radius = layout_.radius, together = iterations_together();
    weights += top_ * layout_.row_weights() + left * layout_.taps();
    for (int first = 0; first < num_iters; first += together) {
      const int last = std::min(first + together, num_iters);
      for (int front = 0; front < rows_ + (last - first - 1) * radius; ++front) {
        for (int i = first, row = front; i < last && row >= 0; ++i, row -= radius) {
          if (row >= rows_) continue;
          const auto step = [&](auto known_radius) {
            step_row<kBytes, known_radius>(radius, strips_, stride, weights + row * layout_.row_weights(),
                                           framed(states_[i % 2], row), mask ? framed(mask_, row) : nullptr,
                                           framed(states_[1 - i % 2], row));
          };
          if (radius == 1) step(std::integral_constant<int, 1>{});
          else if (radius == 2) step(std::integral_constant<int, 2>{});
          else step(std::integral_constant<int, 0>{});
        }
      }
    }
    for (int row = 0; row < rows_; ++row)
      std::copy_n(framed(states_[num_iters % 2], row), columns, out + (top_ + row) * width + left);
  }

 private:
  static constexpr int kStrip = Layout<T>::kStrip;
  static constexpr int kCacheBytes = 600 << 10;

  int iterations_together() const {
    const int64_t row_bytes = int64_t{strips_} * 64 * (layout_.taps() + 3);
    return static_cast<int>(std::max<int64_t>(1, kCacheBytes / (row_bytes * std::max(1, layout_.radius))));
  }

  // Finds the rows and strips outside which the mask is zero. False if it is not finite.
  bool find_extent(const T* mask) {
    const int width = layout_.width;
    top_ = first_strip_ = 0, rows_ = layout_.height, strips_ = layout_.strips();
    if (!mask) return true;

    T* column_peaks = mask_;
    std::fill_n(column_peaks, width, T{0});
    int bottom = 0;
    for (int y = 0; y < layout_.height; ++y, mask += width) {
      Bits<T> any = 0;
      for (int x = 0; x < width; ++x) {
        const Bits<T> bits = magnitude_bits(mask[x]), peak = bit_cast<Bits<T>>(column_peaks[x]);
        column_peaks[x] = bit_cast<T>(bits > peak ? bits : peak);
        any |= bits;
      }
      if (any && bottom == 0) top_ = y;
      if (any) bottom = y + 1;
    }
    rows_ = bottom - top_;
    int left = 0, right = width;
    while (left < right && column_peaks[left] == 0) ++left;
    while (left < right && column_peaks[right - 1] == 0) --right;
    first_strip_ = left / kStrip;
    strips_ = ceil_div(right, kStrip) - first_strip_;
    return all_finite(column_peaks, width);
  }

  Layout<T> layout_;
  T *states_[2], *mask_;
  int top_ = 0, rows_ = 0, first_strip_ = 0, strips_ = 0;
};

}  // namespace

template <class T>
void propagate_window(Context& context, Shape shape, const T* pred, const T* mask,
                      int guide_channels, const T* guide, double zeta, int kernel_size,
                      int num_iters, T* out) {
  const Layout<T> layout{shape.height, shape.width, kernel_size / 2};
  const int pixels = shape.pixels(), padded = layout.strips() * layout.kStrip;
  const int64_t guide_size = int64_t{guide_channels} * pixels;
  const int64_t image_weights = shape.height * layout.row_weights();
  // Weights are the bulk of the memory, so only as many images as keep the threads busy hold them.
  const int64_t group = std::min<int64_t>(shape.batch, ceil_div(context.threads, shape.channels));
  T* weights = context.workspace.take<T>(group * image_weights);
  bool* finite = context.workspace.take<bool>(group);

  for (int64_t first = 0; first < shape.batch; first += group) {
    Workspace::Scope scope(context.workspace);
    const int64_t images = std::min(group, shape.batch - first);
    Team<Buffer<T>>(context, images * shape.height, 2 * padded).run([&](int64_t row, auto scratch) {
      vectorised(context.isa, [&](auto) {
        const int64_t image = row / shape.height;
        const int y = static_cast<int>(row % shape.height);
        const T* image_guide = guide + (first + image) * guide_size;
        if (y == 0) finite[image] = all_finite(image_guide, guide_size);
        weigh_row(layout, image_guide, guide_channels, inverse_square<T>(zeta), y, scratch.data,
                  scratch.data + padded, weights + row * layout.row_weights());
      });
    });
    Team<Stencil<T>>(context, images * shape.channels, layout).run([&](int64_t plane, Stencil<T> stencil) {
      const int64_t image = plane / shape.channels, offset = first * shape.image_size() + plane * pixels;
      if (!finite[image]) return std::fill(out + offset, out + offset + pixels, kNaN<T>);
      vectorised(context.isa, [&](auto bytes) {
        stencil.template propagate<bytes>(pred + offset, mask ? mask + offset : nullptr,
                                          weights + image * image_weights, num_iters, out + offset);
      });
    });
  }
}

APRO_INSTANTIATE(propagate_window);

}  // namespace apro::cpu
