// Rooting a tree, and the sums of the tree filter, in log N rounds however deep the tree is.
#pragma once

#include "cuda/primitives.h"

namespace apro::cuda {

// Arc 4p + d leaves pixel p downwards, rightwards, upwards or leftwards.
APRO_DEVICE inline int reverse_arc(Shape shape, int arc) {
  const int step = arc & 1 ? 1 : shape.width;
  return (arc + 4 * (arc & 2 ? -step : step)) ^ 2;
}

// The first arc of the tree that leaves the same pixel after `arc`, going round.
APRO_DEVICE inline int next_arc(const bool* in_tree, int arc) {
  do arc = (arc & ~3) | ((arc + 1) & 3);
  while (!in_tree[arc]);
  return arc;
}

// A walk round the tree from pixel 0 passes each edge twice, away from the root first.
void root_tree(Context& context, Shape shape, const int32_t* edges, int32_t* up) {
  const int pixels = shape.pixels(), merges = shape.merges(), arcs = 4 * pixels;
  bool* in_tree = filled(context, shape.batch * arcs, false);
  for_each(context, shape.batch, merges, [=] APRO_DEVICE(int64_t s, int m) {
    const int edge = edges[s * merges + m], arc = 4 * shape.edge_start(edge) + (edge >= pixels);
    in_tree[s * arcs + arc] = in_tree[s * arcs + reverse_arc(shape, arc)] = true;
  });
  Hop* hops = context.workspace.take<Hop>(shape.batch * arcs);
  for_each(context, shape.batch, arcs, [=] APRO_DEVICE(int64_t s, int arc) {
    const bool* present = in_tree + s * arcs;
    hops[s * arcs + arc] = hop(arc, 0);
    if (arc == 0) up[s * pixels] = 0;
    if (!present[arc]) return;
    const int next = next_arc(present, reverse_arc(shape, arc));
    if (next != next_arc(present, 0)) hops[s * arcs + arc] = hop(next, 1);
  });
  hop_to_ends(context, shape.batch, arcs, hops);
  for_each(context, shape.batch, arcs, [=] APRO_DEVICE(int64_t s, int arc) {
    if (!in_tree[s * arcs + arc]) return;
    const int back = reverse_arc(shape, arc);
    if (hop_steps(hops[s * arcs + arc]) > hop_steps(hops[s * arcs + back]))
      up[s * pixels + back / 4] = arc / 4;
  });
}

// With A the matrix that moves values one edge up (or down), applies 1 + A + A^2 + ... to `sums`
// as the product (1 + A)(1 + A^2)(1 + A^4)...
template <class T>
void sum_along_paths(Context& context, Shape shape, bool upwards, const int32_t* up,
                     const T* weights, T* sums) {
  Workspace::Scope scope(context.workspace);
  const int pixels = shape.pixels();
  const int64_t table = shape.batch * pixels;
  int32_t* jumps = context.workspace.take<int32_t>(2 * table);
  T* products = context.workspace.take<T>(2 * table);
  T* before = context.workspace.take<T>(shape.planes() * pixels);

  for (int round = 0; round < ceil_log2(pixels); ++round) {
    for_each(context, shape.planes() * pixels, [=] APRO_DEVICE(int64_t i) { before[i] = sums[i]; });
    int32_t* next_up = jumps + round % 2 * table;
    T* next_weights = products + round % 2 * table;
    for_each(context, shape.planes(), pixels, [=] APRO_DEVICE(int64_t plane, int p) {
      const int64_t image = plane / shape.channels * pixels, offset = plane * pixels;
      const int above = up[image + p];
      const T weight = weights[image + p];
      if (plane % shape.channels == 0) {
        next_up[image + p] = up[image + above];
        next_weights[image + p] = weight * weights[image + above];
      }
      // Most jumps soon end at the root, with no weight. They must not queue there to add zero.
      const T term = weight * before[offset + (upwards ? p : above)];
      if (term == 0) return;
      if (upwards)
        add_to(sums[offset + above], term);
      else
        sums[offset + p] += term;
    });
    up = next_up, weights = next_weights;
  }
}

template <class T>
void sweep_tree(Context& context, Shape shape, const int32_t* up, const T* weights, const T* values,
                T* subtree_sums, T* tree_sums) {
  const int pixels = shape.pixels();
  for_each(context, shape.planes() * pixels,
           [=] APRO_DEVICE(int64_t i) { subtree_sums[i] = values[i]; });
  sum_along_paths(context, shape, true, up, weights, subtree_sums);
  for_each(context, shape.planes(), pixels, [=] APRO_DEVICE(int64_t plane, int p) {
    const T weight = weights[plane / shape.channels * pixels + p];
    tree_sums[plane * pixels + p] = (1 - weight) * (1 + weight) * subtree_sums[plane * pixels + p];
  });
  sum_along_paths(context, shape, false, up, weights, tree_sums);
}

}  // namespace apro::cuda
