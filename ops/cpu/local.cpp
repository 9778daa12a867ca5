// Local propagation: a stencil whose weights all the channels of an image share.
#include "common/instantiate.h"
#include "cpu/parallel.h"
#include "cpu/window.h"
#include "cpu/window_lanes.h"

namespace apro::cpu {
namespace {

template <class T>
class Stencil {
 public:
  Stencil(Workspace& workspace, Window<T> window) : window_(window) {
    for (T** plane : {&states_[0], &states_[1], &factors_})
      *plane = workspace.take<T>(plane_size(window.height, window.strips()));
    scratch_ = workspace.take<T>(window.size_of(window.size(), window.strips()));
  }

  template <int kBytes>
  void propagate(const T* pred, const T* mask, const T* weights, const T* inverse_totals,
                 int num_iters, T* out) {
    const int width = window_.width, pixels = window_.height * width;
    if (!all_finite(pred, pixels) || !find_extent(mask))
      return std::fill(out, out + pixels, kNaN<T>);
    if (mask) std::fill_n(out, pixels, T{0});
    if (rows_ == 0) return;

    const int left = first_strip_ * kStrip, columns = std::min(strips_ * kStrip, width - left);
    const int64_t stride = window_.stride(strips_);
    const auto framed = [&](T* plane, int row) {
      return plane + window_.margin() + (row + window_.radius) * stride;
    };
    for (T* plane : {states_[0], states_[1], factors_})
      std::fill_n(plane, plane_size(rows_, strips_), T{0});
    std::fill_n(scratch_, window_.size_of(window_.size(), strips_), T{0});
    for (int row = 0; row < rows_; ++row) {
      const int offset = (top_ + row) * width + left;
      const T* inverse = inverse_totals + int64_t{top_ + row} * window_.strips() * kStrip + left;
      T *state = framed(states_[0], row), *factors = framed(factors_, row);
      for (int x = 0; x < columns; ++x) state[x] = pred[offset + x] * (mask ? mask[offset + x] : 1);
      for (int x = 0; x < columns; ++x) factors[x] = inverse[x] * (mask ? mask[offset + x] : 1);
    }

    // Each iteration follows the one before by `radius` rows, while their weights are in cache.
    const int radius = window_.radius, together = iterations_together();
    weights += left * window_.pairs();
    for (int first = 0; first < num_iters; first += together) {
      const int last = std::min(first + together, num_iters);
      for (int front = 0; front < rows_ + (last - first - 1) * radius; front += kBand) {
        for (int i = first, band = front; i < last; ++i, band -= radius) {
          for (int row = std::max(band, 0); row < std::min(band + kBand, rows_); ++row)
            step_any_row<kBytes>(window_, strips_, weights + window_.weights_of(top_ + row),
                                 framed(states_[i % 2], row), stride, framed(factors_, row),
                                 scratch_, framed(states_[1 - i % 2], row));
        }
      }
    }
    for (int row = 0; row < rows_; ++row)
      std::copy_n(framed(states_[num_iters % 2], row), columns, out + (top_ + row) * width + left);
  }

 private:
  static constexpr int kStrip = Window<T>::kStrip;
  static constexpr int kCacheBytes = 700 << 10;
  static constexpr int kBand = 8;  // rows done in a run, as each also reads the weights above it

  // With rows of zeros above and below.
  int64_t plane_size(int rows, int strips) const {
    return window_.size_of(rows + 2 * window_.radius, strips);
  }

  int iterations_together() const {
    const int64_t row_bytes = int64_t{strips_} * 64 * (window_.pairs() + 3);
    return static_cast<int>(
        std::max<int64_t>(1, (kCacheBytes / row_bytes - kBand) / std::max(1, window_.radius)));
  }

  // Finds the rows and strips outside which the mask is zero. False if it is not finite.
  bool find_extent(const T* mask) {
    const int width = window_.width;
    top_ = first_strip_ = 0, rows_ = window_.height, strips_ = window_.strips();
    if (!mask) return true;

    T* column_peaks = factors_;
    std::fill_n(column_peaks, width, T{0});
    int bottom = 0;
    for (int y = 0; y < window_.height; ++y, mask += width) {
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

  Window<T> window_;
  T *states_[2], *factors_, *scratch_;
  int top_ = 0, rows_ = 0, first_strip_ = 0, strips_ = 0;
};

// Whether enough lanes would be filled, and the rows in flight would be few.
template <class T>
bool suits_lanes(Shape shape, int kernel_size, int num_iters) {
  constexpr int kLanes = LaneStencil<T>::kLanes;
  return kernel_size == LaneStencil<T>::kSize && num_iters <= 64 &&
         5 * shape.channels >= 3 * kLanes * ceil_div(shape.channels, kLanes);
}

template <class T>
void propagate_in_lanes(Context& context, Shape shape, const T* pred, int guide_channels,
                        const T* guide, double zeta, int num_iters, T* out) {
  using Block = typename LaneStencil<T>::Block;
  const int64_t blocks = Block::count(shape), guide_size = int64_t{guide_channels} * shape.pixels();
  // Threads that would be idle take bands of rows, though each repeats some of its neighbours'
  // work.
  const int bands =
      std::clamp<int64_t>(context.threads / blocks, 1, ceil_div(shape.height, 2 * num_iters + 1));
  Team<LaneStencil<T>>(context, blocks * bands, shape, num_iters)
      .run([&](int64_t task, LaneStencil<T> stencil) {
        const Block block(shape, task / bands);
        const T* image_guide = guide + block.image() * guide_size;
        const int top = task % bands * shape.height / bands,
                  bottom = (task % bands + 1) * shape.height / bands;
        vectorised(context.isa, [&](auto bytes) {
          stencil.template propagate<bytes>(block, pred,
                                            {image_guide, guide_channels, inverse_square<T>(zeta)},
                                            top, bottom, out);
          block.spoil(pred, !all_finite(image_guide, guide_size), top * shape.width,
                      bottom * shape.width, out);
        });
      });
}

}  // namespace

template <class T>
void propagate_window(Context& context, Shape shape, const T* pred, const T* mask,
                      int guide_channels, const T* guide, double zeta, int kernel_size,
                      int num_iters, T* out) {
  if (!mask && suits_lanes<T>(shape, kernel_size, num_iters))
    return propagate_in_lanes(context, shape, pred, guide_channels, guide, zeta, num_iters, out);
  const Window<T> window{shape.height, shape.width, kernel_size / 2};
  const int pixels = shape.pixels();
  const int64_t guide_size = int64_t{guide_channels} * pixels;
  const int64_t image_weights = window.weights_of(shape.height);
  const int64_t padded_width = window.strips() * Window<T>::kStrip;
  // Weights are the bulk of the memory, so only as many images as keep the threads busy hold them.
  const int64_t group = std::min<int64_t>(shape.batch, ceil_div(context.threads, shape.channels));
  T* weights = context.workspace.take<T>(group * image_weights);
  T* inverse_totals = context.workspace.take<T>(group * shape.height * padded_width);
  bool* finite = context.workspace.take<bool>(group);

  for (int64_t first = 0; first < shape.batch; first += group) {
    Workspace::Scope scope(context.workspace);
    const int64_t images = std::min(group, shape.batch - first);
    Team<Buffer<T>> rows(context, images * shape.height,
                         window.size_of(window.size() + 2, window.strips()));
    rows.run([&](int64_t row, auto scratch) {
      vectorised(context.isa, [&](auto) {
        const int64_t image = row / shape.height;
        const int y = static_cast<int>(row % shape.height);
        const T* image_guide = guide + (first + image) * guide_size;
        T* own = weights + image * image_weights;
        if (y == 0) {
          finite[image] = all_finite(image_guide, guide_size);
          std::fill_n(own, window.weights_of(0), T{0});
        }
        weigh_row(window, image_guide, guide_channels, inverse_square<T>(zeta), y, scratch.data,
                  own + window.weights_of(y));
      });
    });
    rows.run([&](int64_t row, auto scratch) {
      vectorised(context.isa, [&](auto bytes) {
        const T* own = weights + row / shape.height * image_weights;
        normalise_row<bytes>(window, own + window.weights_of(row % shape.height), scratch.data,
                             inverse_totals + row * padded_width);
      });
    });
    Team<Stencil<T>>(context, images * shape.channels, window)
        .run([&](int64_t plane, Stencil<T> stencil) {
          const int64_t image = plane / shape.channels,
                        offset = first * shape.image_size() + plane * pixels;
          if (!finite[image]) return std::fill(out + offset, out + offset + pixels, kNaN<T>);
          vectorised(context.isa, [&](auto bytes) {
            stencil.template propagate<bytes>(
                pred + offset, mask ? mask + offset : nullptr, weights + image * image_weights,
                inverse_totals + image * shape.height * padded_width, num_iters, out + offset);
          });
        });
  }
}

APRO_INSTANTIATE(propagate_window);

}  // namespace apro::cpu
