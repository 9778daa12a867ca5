// The linear-time sums of the tree filter.
#include "common/instantiate.h"
#include "cpu/lanes.h"
#include "cpu/parallel.h"

namespace apro::cpu {
namespace {

// Sums run along paths as long as the image is large, which float cannot bear.
constexpr int kLanes = kCacheLine / sizeof(double);
constexpr int kTile = 64;  // pixels that change precision at a time
using Lanes = Vector<double, kCacheLine>;

// Lists the pixels other than the root, each before the pixel above it.
void order_leaves_first(const int32_t* up, int pixels, int32_t* waiting, int32_t* order) {
  std::fill_n(waiting, pixels, 0);
  for (int p = 1; p < pixels; ++p) ++waiting[up[p]];
  for (int p = 1; p < pixels; ++p) {
    for (int leaf = p; leaf != 0 && waiting[leaf] == 0; leaf = up[leaf]) {
      *order++ = leaf;
      waiting[leaf] = -1;
      --waiting[up[leaf]];
    }
  }
}

}  // namespace

template <class T>
void sweep_tree(Context& context, Shape shape, const int32_t* up, const T* weights, const T* values,
                T* subtree_sums, T* tree_sums) {
  const int pixels = shape.pixels();
  int32_t* orders = context.workspace.take<int32_t>(shape.batch * pixels);
  Team<Buffer<int32_t>>(context, shape.batch, pixels).run([&](int64_t image, auto waiting) {
    order_leaves_first(up + image * pixels, pixels, waiting.data, orders + image * pixels);
  });

  using Block = LaneBlock<T, kLanes>;
  Team<Buffer<Lanes>>(context, Block::count(shape), pixels).run([&](int64_t task, auto scratch) {
    vectorised(context.isa, [&](auto bytes) {
      const Block block(shape, task);
      const int64_t offset = block.image() * pixels;
      const int32_t *order = orders + offset, *above = up + offset;
      const T* weight = weights + offset;
      Lanes* sums = scratch.data;
      alignas(kCacheLine) T tile[kTile][kLanes];
      const auto lanes_of = [&](int p) { return tile[p % kTile]; };
      const auto write = [&](T* out) {
        for (int first = 0; first < pixels; first += kTile) {
          const int last = std::min(first + kTile, pixels);
          for (int p = first; p < last; ++p)
            for (int lane = 0; lane < kLanes; ++lane)
              lanes_of(p)[lane] = static_cast<T>(sums[p][lane]);
          block.template write<bytes>(out, first, last, lanes_of);
        }
      };

      for (int first = 0; first < pixels; first += kTile) {
        const int last = std::min(first + kTile, pixels);
        block.template read<bytes>(values, first, last, lanes_of);
        for (int p = first; p < last; ++p)
          for (int lane = 0; lane < kLanes; ++lane) sums[p][lane] = lanes_of(p)[lane];
      }
      for (int i = 0; i < pixels - 1; ++i) {
        const int p = order[i];
        sums[above[p]] += double{weight[p]} * sums[p];
      }
      write(subtree_sums);
      for (int i = pixels - 2; i >= 0; --i) {
        const int p = order[i];
        const double w = weight[p];
        sums[p] = (1 - w * w) * sums[p] + w * sums[above[p]];
      }
      write(tree_sums);
    });
  });
}

APRO_INSTANTIATE(sweep_tree);

}  // namespace apro::cpu
