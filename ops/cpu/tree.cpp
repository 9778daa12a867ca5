// Kruskal's algorithm on the pixel grid.

// Costs choose the tree, so they must round alike everywhere: no fused multiply-add.
#ifdef __clang__
#pragma clang fp contract(off)
#else
#pragma GCC optimize("fp-contract=off")
#endif

#include <cmath>

#include "common/instantiate.h"
#include "cpu/edge_costs.h"
#include "cpu/parallel.h"
#include "cpu/radix_sort.h"
#include "cpu/union_find.h"

namespace apro::cpu {
namespace {

template <class T>
class Kruskal {
 public:
  Kruskal(Workspace& workspace, Shape shape, Isa isa)
      : shape_(shape),
        isa_(isa),
        edges_(workspace.take<Edge>(most_edges())),
        spare_(workspace.take<Edge>(most_edges())),
        costs_(reinterpret_cast<Cost*>(spare_)),
        kept_(workspace.take<uint8_t>(shape.pixels() + 64)),
        links_(workspace.take<int32_t>(shape.pixels())),
        sets_(workspace.take<Set>(shape.pixels())) {}

  void span_grid(const T* guide, T max_cost, Tree<T> tree) {
    const int pixels = shape_.pixels();
    const Cost limit = std::isinf(max_cost) ? ~Cost{0} : magnitude_bits(max_cost);
    Cost peak = 0;
    vectorised_exactly(isa_, [&](auto) {
      measure_edges(shape_, guide, costs_);
      choose_edges(shape_, costs_, limit, reinterpret_cast<uint8_t*>(links_), kept_);
      for (int edge = 0; edge < 2 * pixels; ++edge) peak = std::max(peak, costs_[edge]);
    });
    const int merges = merge_in_order(list_edges(), tree);
    // The merges left out get the largest cost there is, or else the guide's NaN or Inf.
    const T highest = peak < kInfinityBits<T> ? std::numeric_limits<T>::max() : bit_cast<T>(peak);
    std::fill(tree.costs + merges, tree.costs + shape_.merges(), highest);
    std::fill(tree.edges + merges, tree.edges + shape_.merges(), 0);
  }

  void span_edges(const int32_t* edges, const T* guide, Tree<T> tree) {
    vectorised_exactly(isa_, [&](auto) { measure_edges(shape_, guide, costs_); });
    for (int m = 0; m < shape_.merges(); ++m) edges_[m] = {costs_[edges[m]], edges[m]};
    merge_in_order(shape_.merges(), tree);
  }

 private:
  using Cost = Bits<T>;
  struct Edge {
    Cost cost;
    int32_t number;
  };
  struct Set {
    int32_t size, node;
  };
  static constexpr int kAhead = 16;

  // Each square drops a side, and a side borders two squares, so a quarter of the edges go.
  int most_edges() const { return shape_.pixels() + shape_.pixels() / 2 + 1; }

  // The lowest bit of each of eight bytes.
  static uint64_t low_bits(uint64_t bytes) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    return (bytes & 0x0101010101010101) * 0x0102040810204080 >> 56;
  }

  int list_edges() const {
    std::fill_n(kept_ + shape_.pixels(), 64, 0);
    const Cost* __restrict costs = costs_;
    Edge* __restrict edges = edges_;
    int count = 0;
    for (int side = 0, pixels = shape_.pixels(); side < 2; ++side) {
      for (int first = 0; first < pixels; first += 64) {
        uint64_t chosen = 0;
        for (int i = 0; i < 64; i += 8)
          chosen |= low_bits(load<uint64_t>(kept_ + first + i) >> side) << i;
        for (; chosen; chosen &= chosen - 1) {
          const int edge = side * pixels + first + __builtin_ctzll(chosen);
          edges[count++] = {costs[edge], edge};
        }
      }
    }
    return count;
  }

  // Returns the number of merges.
  int merge_in_order(int count, Tree<T> tree) const {
    const int pixels = shape_.pixels(), width = shape_.width;
    const Edge* edges =
        sort_by_magnitude(edges_, spare_, count, [](Edge edge) { return edge.cost; });
    int32_t* links = links_;
    Set* sets = sets_;
    for (int p = 0; p < pixels; ++p) links[p] = p, sets[p] = {1, p};
    std::fill_n(tree.parents, shape_.nodes(), shape_.merges());

    // edge_start and edge_end, without their unpredictable branches
    const auto ends_of = [=](int edge) {
      const int start = edge - choose(edge >= pixels, pixels, 0);
      return std::pair{start, start + choose(edge >= pixels, 1, width)};
    };
    int merge = 0;
    for (int i = 0; i < count; ++i) {
      const auto [near, far] = ends_of(edges[std::min(i + kAhead, count - 1)].number);
      for (const int p : {near, far}) __builtin_prefetch(links + p), __builtin_prefetch(sets + p);
      const auto [start, end] = ends_of(edges[i].number);
      const int a = find_root(links, start), b = find_root(links, end);
      if (a == b) continue;
      const Set first = sets[a], second = sets[b];
      const int larger = choose(first.size < second.size, b, a);
      links[a] = links[b] = larger;
      sets[larger] = {first.size + second.size, pixels + merge};
      tree.parents[first.node] = tree.parents[second.node] = merge;
      tree.edges[merge] = edges[i].number;
      tree.costs[merge++] = bit_cast<T>(edges[i].cost);
    }
    return merge;
  }

  Shape shape_;
  Isa isa_;
  Edge *edges_, *spare_;
  Cost* costs_;    // by edge, and spent before the sort needs its spare array
  uint8_t* kept_;  // as choose_edges leaves it
  int32_t* links_;
  Set* sets_;  // by root
};

}  // namespace

template <class T>
void build_tree(Context& context, Shape shape, const T* guide, double max_cost, Tree<T> tree) {
  Team<Kruskal<T>>(context, shape.batch, shape, context.isa)
      .run([&](int64_t image, Kruskal<T>& kruskal) {
        kruskal.span_grid(guide + image * shape.image_size(), static_cast<T>(max_cost),
                          tree.image(shape, image));
      });
}

template <class T>
void recost_tree(Context& context, Shape shape, const int32_t* edges, const T* guide,
                 Tree<T> tree) {
  Team<Kruskal<T>>(context, shape.batch, shape, context.isa)
      .run([&](int64_t image, Kruskal<T>& kruskal) {
        kruskal.span_edges(edges + image * shape.merges(), guide + image * shape.image_size(),
                           tree.image(shape, image));
      });
}

APRO_INSTANTIATE(build_tree);
APRO_INSTANTIATE(recost_tree);

}  // namespace apro::cpu
