// The merges of a tree, laid out so that sweeps along it run through memory in sequence.
//
// Two pixels have the affinity of the merge that first joins them. Give each node the share
// affinity(node) - affinity(parent), with 1 for a pixel and 0 above the root. The affinity of two
// pixels is then the sum of the shares of the nodes that hold both, and a pixel's weighted sum is
// that of share(node) * sum(node) over its ancestors: one sweep up the merges and one down.
//
// Each merge continues the chain of its largest child that is a merge. A chain has a slot for its
// first pixel, and then one for each merge, into which that merge's other child puts its sum.
// Chains come before those that they feed.
#pragma once

#include "cpu/simd.h"

namespace apro::cpu {

template <class T>
struct Chains {
  // It takes whatever has no affinity to speak of with the rest of the image.
  static constexpr int kNowhere = 0;

  struct Step {
    int32_t target;  // the slot that a chain's last merge feeds; for other steps, nowhere
    T share;
    T carry;  // 0 at the end of a chain, or else 1
  };

  // Scratch for a merge.
  struct Node {
    int32_t size, heir_size;
    int32_t place;  // first the length of its chain so far, and then its slot
    T affinity;
  };

  // A chain has one more slot than merges, and starts with two pixels of its own.
  static int most_slots(int pixels) { return pixels + pixels / 2 + 1; }

  Chains(Workspace& workspace, Shape shape)
      : pixels(shape.pixels()),
        width(shape.width),
        steps(workspace.take<Step>(most_slots(pixels))),
        slots(workspace.take<int32_t>(pixels)),
        own_shares(workspace.take<T>(pixels)),
        scales(workspace.take<T>(pixels)),
        totals_(workspace.take<T>(most_slots(pixels))) {}

  // `nodes` has room for one a pixel.
  void fill(Tree<T> tree, T scale, Node* nodes) {
    const int merges = pixels - 1;
    const auto matters = [scale](T cost) { return cost * scale < kNegligibleExponent<T>; };
    const int live = std::partition_point(tree.costs, tree.costs + merges, matters) - tree.costs;
    finite = merges == 0 || is_finite(tree.costs[merges - 1]);

    T* __restrict affinities = scales;
    for (int m = 0; m < live; ++m) affinities[m] = exp_negative(tree.costs[m] * scale);
    for (int m = 0; m < live; ++m) nodes[m] = {2, 0, 2, affinities[m]};
    nodes[live] = {};  // stands for all the merges that do not matter
    end = kNowhere + 1 + live + measure(tree.parents + pixels, live, nodes);
    nodes[live] = {};
    place_merges(tree.parents + pixels, live, nodes);
    add_up_totals();
    place_pixels(tree.parents, live, nodes);
  }

  int pixels, width, end = 0;
  bool finite = true;
  Step* steps;     // by slot, up to `end`
  int32_t* slots;  // by pixel, as are these two
  T *own_shares, *scales;

 private:
  static constexpr int kAhead = 16;

  // Returns the number of chains.
  static int measure(const int32_t* parents, int live, Node* nodes) {
    int chains = 0;
    for (int m = 0; m < live; ++m) {
      __builtin_prefetch(nodes + std::min(parents[std::min(m + kAhead, live - 1)], live));
      const Node node = nodes[m];
      Node& parent = nodes[std::min(parents[m], live)];
      parent.size += node.size - 1;
      parent.place = choose(node.size >= parent.heir_size, node.place + 1, parent.place);
      parent.heir_size = std::max(node.size, parent.heir_size);
      chains += node.heir_size == 0;
    }
    return chains;
  }

  void place_merges(const int32_t* parents, int live, Node* nodes) const {
    Step* __restrict step = steps;
    std::fill_n(step, end, Step{kNowhere, 0, 1});
    std::fill_n(totals_, end, T{0});
    for (int m = live - 1, free = end; m >= 0; --m) {
      __builtin_prefetch(nodes + std::min(parents[std::max(m - kAhead, 0)], live));
      Node &node = nodes[m], &parent = nodes[std::min(parents[m], live)];
      const bool heir = parent.heir_size == node.size;
      parent.heir_size = choose(heir, 0, parent.heir_size);  // its sibling may be as large
      const int length = node.place;
      node.place = choose(heir, parent.place, free) - 1;
      free -= choose(heir, 0, length);
      const T share = node.affinity - parent.affinity;
      totals_[node.place] = share * node.size;
      step[node.place] = {choose(heir, kNowhere, parent.place), share, T(heir)};
    }
  }

  // The sweep down, for an image of ones.
  void add_up_totals() const {
    double sum = 0;
    for (int i = end - 1; i > kNowhere; --i) {
      sum = sum * steps[i].carry + (totals_[i] + totals_[steps[i].target]);
      totals_[i] = static_cast<T>(sum);
    }
  }

  void place_pixels(const int32_t* parents, int live, const Node* nodes) const {
    const int count = pixels;
    int32_t* __restrict slot = slots;
    T* __restrict own = own_shares, * __restrict scale = scales;
    // Two pixels that merge are neighbours, and the second starts the chain.
    std::fill_n(slot, count, 0);
    for (const int back : {1, width})
      for (int p = back; p < count; ++p)
        slot[p] |= (parents[p] == parents[p - back]) & (parents[p] < live);
    for (int p = 0; p < count; ++p) {
      __builtin_prefetch(nodes + std::min(parents[std::min(p + kAhead, count - 1)], live));
      const Node& parent = nodes[std::min(parents[p], live)];
      slot[p] = parent.place - slot[p];
      own[p] = 1 - parent.affinity;
    }
    for (int p = 0; p < count; ++p) scale[p] = 1 / (own[p] + totals_[slot[p]]);
  }

  T* totals_;  // by slot: the sum of a pixel's affinities, but for its own share
};

}  // namespace apro::cpu
