// Kruskal's algorithm on the pixel grid.

// Costs choose the tree, so they must round alike everywhere: no fused multiply-add.
#ifdef __clang__
#pragma clang fp contract(off)
#else
#pragma GCC optimize("fp-contract=off")
#endif

#include "common/instantiate.h"
#include "cpu/parallel.h"
#include "cpu/radix_sort.h"

namespace apro::cpu {
namespace {

template <class T>
class Kruskal {
 public:
  Kruskal(Workspace& workspace, Shape shape)
      : shape_(shape),
        costs_(workspace.take<T>(2 * shape.pixels())),
        items_(workspace.take<Item>(2 * shape.pixels())),
        spare_(workspace.take<Item>(2 * shape.pixels())),
        links_(workspace.take<int32_t>(shape.pixels())),
        tops_(workspace.take<int32_t>(shape.pixels())) {}

  void span_grid(const T* guide, Tree<T> tree) {
    measure_edges(guide);
    const int pixels = shape_.pixels(), width = shape_.width;
    int count = 0;
    for (int edge = 0; edge < pixels - width; ++edge) items_[count++] = item(edge);
    for (int row = pixels; row < 2 * pixels; row += width)
      for (int edge = row; edge < row + width - 1; ++edge) items_[count++] = item(edge);
    merge_in_order(count, tree);
  }

  void span_edges(const int32_t* edges, const T* guide, Tree<T> tree) {
    measure_edges(guide);
    for (int i = 0; i < shape_.merges(); ++i) items_[i] = item(edges[i]);
    merge_in_order(shape_.merges(), tree);
  }

 private:
  using Item = Keyed<Bits<T>>;

  Item item(int edge) const { return {magnitude_bits(costs_[edge]), edge}; }

  void measure_edges(const T* guide) {
    const int pixels = shape_.pixels();
    std::fill_n(costs_, 2 * pixels, T{0});
    for (int channel = 0; channel < shape_.channels; ++channel, guide += pixels) {
      add_squared_steps(guide, shape_.width, costs_);
      add_squared_steps(guide, 1, costs_ + pixels);
    }
  }

  void add_squared_steps(const T* plane, int stride, T* costs) const {
    for (int p = 0, end = shape_.pixels() - stride; p < end; ++p) {
      const T step = plane[p] - plane[p + stride];
      costs[p] += step * step;
    }
  }

  int find(int pixel) {
    for (int next; (next = links_[pixel]) >= 0;) {
      const int beyond = links_[next];
      if (beyond < 0) return next;
      pixel = links_[pixel] = beyond;
    }
    return pixel;
  }

  void merge_in_order(int count, Tree<T> tree) {
    const Shape shape = shape_;
    const int pixels = shape.pixels();
    const Item* sorted = radix_sort<8 * sizeof(T) - 1>(items_, spare_, count);
    for (int p = 0; p < pixels; ++p) links_[p] = -1, tops_[p] = p;

    for (int merge = 0; merge < shape.merges(); ++sorted) {
      const int a = find(shape.edge_start(sorted->index)), b = find(shape.edge_end(sorted->index));
      if (a == b) continue;
      const int larger = links_[a] <= links_[b] ? a : b, smaller = a ^ b ^ larger;
      links_[larger] += links_[smaller];
      links_[smaller] = larger;
      tree.parents[tops_[a]] = tree.parents[tops_[b]] = merge;
      tops_[larger] = pixels + merge;
      tree.edges[merge] = sorted->index;
      tree.costs[merge++] = bit_cast<T>(sorted->key);
    }
    tree.parents[shape.nodes() - 1] = shape.merges();
  }

  Shape shape_;
  T* costs_;
  Item *items_, *spare_;
  int32_t* links_;  // the union-find; a root holds minus its size
  int32_t* tops_;   // for a root, the node that stands for its set
};

}  // namespace

template <class T>
void build_tree(Context& context, Shape shape, const T* guide, Tree<T> tree) {
  Team<Kruskal<T>>(context, shape.batch, shape).run([&](int64_t image, Kruskal<T>& kruskal) {
    kruskal.span_grid(guide + image * shape.image_size(), tree.image(shape, image));
  });
}

template <class T>
void recost_tree(Context& context, Shape shape, const int32_t* edges, const T* guide, Tree<T> tree) {
  Team<Kruskal<T>>(context, shape.batch, shape).run([&](int64_t image, Kruskal<T>& kruskal) {
    kruskal.span_edges(edges + image * shape.merges(), guide + image * shape.image_size(),
                       tree.image(shape, image));
  });
}

APRO_INSTANTIATE(build_tree);
APRO_INSTANTIATE(recost_tree);

}  // namespace apro::cpu
