// An order in which to take a rooted tree apart, in log N rounds however deep it is.
//
// A round removes nodes that have at most one child, no two of them neighbours: every leaf, and a
// third of each chain. A removed node's child hangs from its parent from then on, by the product
// of the two weights. One thread removes the few nodes that the rounds leave.
#pragma once

#include "cuda/primitives.h"

namespace apro::cuda {

constexpr int kNone = -1, kSides = 4;

// Once a node is removed, its fields stay as they were at that time.
template <class T>
struct Node {
  int32_t parent, side;      // which of its parent's sides it hangs from
  int32_t children[kSides];  // kNone on a side that has none
  // The nodes that were removed while they hung from this one: a list for each side.
  int32_t last_removed[kSides], removed_before;
  T weight, child_weight;  // of the edges to its parent, and to its only child

  APRO_DEVICE int child_count() const {
    int count = 0;
    for (int child : children) count += child != kNone;
    return count;
  }

  APRO_DEVICE int any_child() const {
    for (int child : children)
      if (child != kNone) return child;
    return kNone;
  }
};

template <class T>
struct Contraction {
  Node<T>* nodes;  // [batch, N]
  int8_t* rounds;  // [batch, N] the round that removes each node, or kNone
  int32_t* rest;   // [batch, N] the other nodes in their order, which ends with the root
  int32_t* rest_counts;
  int round_count;
};

APRO_DEVICE inline int side_of(Shape shape, int parent, int child) {
  const int step = child - parent;
  return step == shape.width ? 0 : step == -shape.width ? 1 : step == 1 ? 2 : 3;
}

// Of two neighbours, only the one with the greater claim may go. 0 is no claim.
template <class T>
APRO_DEVICE uint64_t claim(const Node<T>* nodes, int p, int round) {
  const int children = nodes[p].child_count();
  if (p == 0 || children > 1) return 0;
  if (children == 0) return ~uint64_t{0};
  uint32_t lot = (uint32_t(p) + uint32_t(round) * 0x632be5abu) * 0x9e3779b1u;
  lot = (lot ^ lot >> 15) * 0x85ebca6bu;
  return uint64_t{lot ^ lot >> 13} << 31 | uint32_t(p);
}

template <class T>
APRO_DEVICE void remove_node(Node<T>* nodes, int p) {
  Node<T>&node = nodes[p], &parent = nodes[node.parent];
  const int child = node.any_child();
  parent.children[node.side] = child;
  node.removed_before = parent.last_removed[node.side];
  parent.last_removed[node.side] = p;
  if (child == kNone) return;
  node.child_weight = nodes[child].weight;
  nodes[child].weight *= node.weight;
  nodes[child].parent = node.parent;
  nodes[child].side = node.side;
}

// up and weights: [batch, N], as for sweep_tree.
template <class T>
Contraction<T> contract(Context& context, Shape shape, const int32_t* up, const T* weights) {
  const int pixels = shape.pixels();
  Node<T>* nodes = context.workspace.take<Node<T>>(shape.batch * pixels);
  int8_t* rounds = context.workspace.take<int8_t>(shape.batch * pixels);
  int32_t* rest = context.workspace.take<int32_t>(shape.batch * pixels);
  int32_t* rest_counts = context.workspace.take<int32_t>(shape.batch);
  for_each(context, shape.batch, pixels, [=] APRO_DEVICE(int64_t s, int p) {
    const int64_t at = s * pixels + p;
    Node<T> node{up[at], side_of(shape, up[at], p), {}, {}, kNone, weights[at], 0};
    for (int side = 0; side < kSides; ++side) node.children[side] = node.last_removed[side] = kNone;
    const int neighbours[kSides] = {p + shape.width, p - shape.width, p + 1, p - 1};
    for (int other : neighbours)
      if (other > 0 && other < pixels && up[s * pixels + other] == p)
        node.children[side_of(shape, p, other)] = other;
    nodes[at] = node;
    rounds[at] = kNone;
  });

  const int round_count = ceil_log2(pixels) + 2;
  for (int round = 0; round < round_count; ++round) {
    for_each(context, shape.batch, pixels, [=] APRO_DEVICE(int64_t s, int p) {
      if (rounds[s * pixels + p] != kNone) return;
      const Node<T>* tree = nodes + s * pixels;
      const uint64_t own = claim(tree, p, round);
      const int child = tree[p].any_child();
      if (own > claim(tree, tree[p].parent, round) &&
          (child == kNone || own > claim(tree, child, round)))
        rounds[s * pixels + p] = static_cast<int8_t>(round);
    });
    for_each(context, shape.batch, pixels, [=] APRO_DEVICE(int64_t s, int p) {
      if (rounds[s * pixels + p] == round) remove_node(nodes + s * pixels, p);
    });
  }

  for_each(context, shape.batch, [=] APRO_DEVICE(int64_t s) {
    Node<T>* tree = nodes + s * pixels;
    int count = 0;
    for (int p = 0;; p = tree[p].parent) {
      while (tree[p].any_child() != kNone) p = tree[p].any_child();
      rest[s * pixels + count++] = p;
      if (p == 0) break;
      remove_node(tree, p);
    }
    rest_counts[s] = count;
  });
  return {nodes, rounds, rest, rest_counts, round_count};
}

constexpr int kLanes = 8;  // threads a node, so that they read whole sectors of its channels

// Calls step(image, node, channel) once for each, in the order of removal or else against it.
template <class T, class Step>
void visit(Context& context, Shape shape, Contraction<T> order, bool forwards, Step step) {
  const int pixels = shape.pixels();
  for (int i = 0; i <= order.round_count; ++i) {
    const int round = forwards ? i : order.round_count - i;
    if (round < order.round_count) {
      for_each(context, shape.batch * pixels, kLanes, [=] APRO_DEVICE(int64_t at, int lane) {
        if (order.rounds[at] != round) return;
        for (int channel = lane; channel < shape.channels; channel += kLanes)
          step(at / pixels, static_cast<int>(at % pixels), channel);
      });
      continue;
    }
    for_each(context, shape.batch, shape.channels, [=] APRO_DEVICE(int64_t s, int channel) {
      const int count = order.rest_counts[s];
      for (int k = 0; k < count; ++k)
        step(s, order.rest[s * pixels + (forwards ? k : count - 1 - k)], channel);
    });
  }
}

}  // namespace apro::cuda
