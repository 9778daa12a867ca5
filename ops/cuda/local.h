// Local propagation as a tiled stencil. A weight is read once for a chunk of channels.
#pragma once

#include "cuda/primitives.h"

namespace apro::cuda {

template <class T>
struct Tile {
  static constexpr int kWidth = 32, kHeight = kBlockThreads / kWidth, kChannels = 32 / sizeof(T);
  T values[kChannels][kHeight + 2 * kMaxRadius][kWidth + 2 * kMaxRadius];

  static int64_t count(Shape shape) {
    return shape.batch * ceil_div(shape.channels, kChannels) * ceil_div(shape.height, kHeight) *
           ceil_div(shape.width, kWidth);
  }

  struct Place {
    int64_t image;
    int channel, top, left;
  };

  APRO_DEVICE static Place place(Shape shape, int64_t tile) {
    const int columns = ceil_div(shape.width, kWidth), rows = ceil_div(shape.height, kHeight);
    const int chunks = ceil_div(shape.channels, kChannels);
    const int64_t chunk = tile / columns / rows;
    return {chunk / chunks, static_cast<int>(chunk % chunks) * kChannels,
            static_cast<int>(tile / columns % rows) * kHeight,
            static_cast<int>(tile % columns) * kWidth};
  }
};

APRO_DEVICE inline bool inside(Shape shape, int y, int x) {
  return y >= 0 && y < shape.height && x >= 0 && x < shape.width;
}

// weights [batch, taps, N], normalised. `shape` is the guide's.
template <class T>
void weigh_windows(Context& context, Shape shape, const T* guide, T scale, int size, T* weights) {
  const int pixels = shape.pixels(), taps = size * size;
  for_each(context, shape.batch, pixels, [=] APRO_DEVICE(int64_t s, int p) {
    T* weight = weights + s * taps * pixels + p;
    T sum = 0;
    for (int64_t tap = 0; tap < taps; ++tap) {
      const int y = p / shape.width + static_cast<int>(tap) / size - size / 2;
      const int x = p % shape.width + static_cast<int>(tap) % size - size / 2;
      weight[tap * pixels] = 0;
      if (!inside(shape, y, x)) continue;
      const T* plane = guide + s * shape.image_size();
      T cost = 0;
      for (int channel = 0; channel < shape.channels; ++channel, plane += pixels)
        cost = add_square(cost, plane[p] - plane[y * shape.width + x]);
      sum += weight[tap * pixels] = std::exp(-cost * scale);
    }
    for (int64_t tap = 0; tap < taps; ++tap) weight[tap * pixels] /= sum;
  });
}

template <class T>
void step_windows(Context& context, Shape shape, int size, const T* weights, const T* mask,
                  const T* in, T* out) {
  const int64_t pixels = shape.pixels();
  const auto load_tile = [=] APRO_DEVICE(int64_t index, int thread, Tile<T>& tile) {
    const auto place = Tile<T>::place(shape, index);
    const int rows = Tile<T>::kHeight + size - 1, columns = Tile<T>::kWidth + size - 1;
    for (int i = thread; i < rows * columns; i += kBlockThreads) {
      const int row = i / columns, column = i % columns;
      const int y = place.top + row - size / 2, x = place.left + column - size / 2;
      for (int c = 0; c < Tile<T>::kChannels; ++c) {
        const int64_t plane = place.image * shape.channels + place.channel + c;
        const bool exists = inside(shape, y, x) && place.channel + c < shape.channels;
        tile.values[c][row][column] = exists ? in[plane * pixels + y * shape.width + x] : 0;
      }
    }
  };
  const auto use_tile = [=] APRO_DEVICE(int64_t index, int thread, Tile<T>& tile) {
    const auto place = Tile<T>::place(shape, index);
    const int row = thread / Tile<T>::kWidth, column = thread % Tile<T>::kWidth;
    if (!inside(shape, place.top + row, place.left + column)) return;
    const int p = (place.top + row) * shape.width + place.left + column;
    T sums[Tile<T>::kChannels] = {};
    for (int dy = 0; dy < size; ++dy) {
      for (int dx = 0; dx < size; ++dx) {
        const T weight = weights[((place.image * size + dy) * size + dx) * pixels + p];
        for (int c = 0; c < Tile<T>::kChannels; ++c)
          sums[c] += weight * tile.values[c][row + dy][column + dx];
      }
    }
    for (int c = 0; c < Tile<T>::kChannels; ++c) {
      const int64_t at = (place.image * shape.channels + place.channel + c) * pixels + p;
      if (place.channel + c < shape.channels) out[at] = mask ? sums[c] * mask[at] : sums[c];
    }
  };
  for_each_tile<Tile<T>>(context, Tile<T>::count(shape), load_tile, use_tile);
}

template <class T>
void propagate_window(Context& context, Shape shape, const T* pred, const T* mask,
                      int guide_channels, const T* guide, double zeta, int kernel_size,
                      int num_iters, T* out) {
  const int pixels = shape.pixels();
  const Shape guide_shape{shape.batch, guide_channels, shape.height, shape.width};
  T* weights = context.workspace.take<T>(shape.batch * kernel_size * kernel_size * pixels);
  weigh_windows(context, guide_shape, guide, inverse_square<T>(zeta), kernel_size, weights);

  T* spare = context.workspace.take<T>(shape.planes() * pixels);
  T *state = num_iters % 2 ? spare : out, *next = num_iters % 2 ? out : spare;
  for_each(context, shape.planes() * pixels,
           [=] APRO_DEVICE(int64_t i) { state[i] = mask ? pred[i] * mask[i] : pred[i]; });
  const Bits<T>* peaks = find_peaks(context, shape.planes(), pixels, state);
  const Bits<T>* guide_peaks = find_peaks(context, shape.batch, guide_shape.image_size(), guide);
  for_each(context, shape.planes(), pixels, [=] APRO_DEVICE(int64_t plane, int p) {
    if (peaks[plane] >= kInfinityBits<T> || guide_peaks[plane / shape.channels] >= kInfinityBits<T>)
      state[plane * pixels + p] = kNaN<T>;
  });

  for (int i = 0; i < num_iters; ++i, std::swap(state, next))
    step_windows(context, shape, kernel_size, weights, mask, state, next);
}

}  // namespace apro::cuda
