// Kruskal's algorithm on the pixel grid.

// Costs choose the tree, so they must round alike everywhere: no fused multiply-add.
#ifdef __clang__
#pragma clang fp contract(off)
#else
#pragma GCC optimize("fp-contract=off")
#endif

#include <cmath>

#include "common/instantiate.h"
#include "cpu/parallel.h"
#include "cpu/radix_sort.h"
#include "cpu/union_find.h"

namespace apro::cpu {
namespace {

template <class T>
class Kruskal {
 public:
  Kruskal(Workspace& workspace, Shape shape)
      : shape_(shape),
        costs_(workspace.take<Bits<T>>(2 * shape.pixels())),
        order_(workspace.take<int32_t>(2 * shape.pixels())),
        spare_(workspace.take<int32_t>(2 * shape.pixels())),
        links_(workspace.take<int32_t>(shape.pixels())),
        sets_(workspace.take<Set>(shape.pixels())) {}

  void span_grid(const T* guide, T max_cost, Tree<T> tree) {
    measure_edges(guide);
    const int pixels = shape_.pixels(), width = shape_.width;
    uint8_t* heaviest = reinterpret_cast<uint8_t*>(spare_) + width;
    find_heaviest_sides(heaviest);
    const Bits<T> limit = std::isinf(max_cost) ? ~Bits<T>{0} : magnitude_bits(max_cost);
    int count = 0;
    for (int p = 0; p < pixels - width; ++p) {
      order_[count] = p;
      count += (heaviest[p] != kLeft) & (heaviest[p - 1] != kRight) & (costs_[p] <= limit);
    }
    for (int row = 0; row < pixels; row += width) {
      for (int p = row; p < row + width - 1; ++p) {
        order_[count] = pixels + p;
        count += (heaviest[p] != kTop) & (heaviest[p - width] != kBottom) &
                 (costs_[pixels + p] <= limit);
      }
    }
    merge_in_order(count, tree);
  }

  void span_edges(const int32_t* edges, const T* guide, Tree<T> tree) {
    measure_edges(guide);
    std::copy_n(edges, shape_.merges(), order_);
    merge_in_order(shape_.merges(), tree);
  }

 private:
  struct Set {
    int32_t size, node;
  };
  enum Side : uint8_t { kLeft, kRight, kTop, kBottom, kNone };  // in the order that breaks ties

  // The heaviest side of each square of pixels closes a cycle, so it need not be sorted. Squares go
  // by their top left pixel.
  void find_heaviest_sides(uint8_t* __restrict sides) const {
    const int pixels = shape_.pixels(), width = shape_.width;
    const Bits<T>*down = costs_, *across = costs_ + pixels;
    std::fill(sides - width, sides + pixels, kNone);
    for (int p = 0; p < pixels - width - 1; ++p) {
      const Bits<T> left = down[p], right = down[p + 1], top = across[p],
                    bottom = across[p + width];
      const Bits<T> most = std::max(std::max(left, right), std::max(top, bottom));
      sides[p] = bottom == most ? kBottom : top == most ? kTop : right == most ? kRight : kLeft;
    }
    for (int p = width - 1; p < pixels; p += width) sides[p] = kNone;
  }

  void measure_edges(const T* guide) {
    const int pixels = shape_.pixels();
    std::fill_n(costs_, 2 * pixels, 0);
    for (int channel = 0; channel < shape_.channels; ++channel, guide += pixels) {
      add_squared_steps(guide, shape_.width, costs_);
      add_squared_steps(guide, 1, costs_ + pixels);
    }
  }

  void add_squared_steps(const T* plane, int stride, Bits<T>* costs) const {
    for (int p = 0, end = shape_.pixels() - stride; p < end; ++p) {
      const T step = plane[p] - plane[p + stride];
      costs[p] = magnitude_bits(bit_cast<T>(costs[p]) + step * step);
    }
  }

  void merge_in_order(int count, Tree<T> tree) {
    const Shape shape = shape_;
    const int pixels = shape.pixels();
    sort_by_magnitude(costs_, order_, spare_, count);
    int32_t* links = links_;
    Set* sets = sets_;
    for (int p = 0; p < pixels; ++p) links[p] = p, sets[p] = {1, p};

    std::fill_n(tree.parents, shape.nodes(), shape.merges());

    int merge = 0;
    for (int i = 0; i < count; ++i) {
      const int ahead = order_[std::min(i + 16, count - 1)],
                near = ahead - (pixels & -(ahead >= pixels));
      __builtin_prefetch(links + near);
      __builtin_prefetch(sets + near);
      // edge_start and edge_end, without their unpredictable branches
      const int edge = order_[i], across = -(edge >= pixels), start = edge - (pixels & across);
      const int a = find_root(links, start),
                b = find_root(links, start + shape.width + ((1 - shape.width) & across));
      if (a == b) continue;
      const Set first = sets[a], second = sets[b];
      const int larger = a ^ ((a ^ b) & -(first.size < second.size));
      links[a] = links[b] = larger;
      sets[larger] = {first.size + second.size, pixels + merge};
      tree.parents[first.node] = tree.parents[second.node] = merge;
      tree.edges[merge] = edge;
      tree.costs[merge++] = bit_cast<T>(costs_[edge]);
    }
    if (merge == shape.merges()) return;
    // The merges left out get the largest cost, which is NaN or Inf if the guide holds one.
    Bits<T> peak = 0;
    for (int edge = 0; edge < 2 * pixels; ++edge) peak = std::max(peak, costs_[edge]);
    std::fill(tree.costs + merge, tree.costs + shape.merges(), bit_cast<T>(peak));
    std::fill(tree.edges + merge, tree.edges + shape.merges(), 0);
  }

  Shape shape_;
  Bits<T>* costs_;  // by edge, as magnitude_bits
  int32_t *order_, *spare_;
  int32_t* links_;
  Set* sets_;  // by root
};

}  // namespace

template <class T>
void build_tree(Context& context, Shape shape, const T* guide, double max_cost, Tree<T> tree) {
  Team<Kruskal<T>>(context, shape.batch, shape).run([&](int64_t image, Kruskal<T>& kruskal) {
    kruskal.span_grid(guide + image * shape.image_size(), static_cast<T>(max_cost),
                      tree.image(shape, image));
  });
}

template <class T>
void recost_tree(Context& context, Shape shape, const int32_t* edges, const T* guide,
                 Tree<T> tree) {
  Team<Kruskal<T>>(context, shape.batch, shape).run([&](int64_t image, Kruskal<T>& kruskal) {
    kruskal.span_edges(edges + image * shape.merges(), guide + image * shape.image_size(),
                       tree.image(shape, image));
  });
}

APRO_INSTANTIATE(build_tree);
APRO_INSTANTIATE(recost_tree);

}  // namespace apro::cpu
