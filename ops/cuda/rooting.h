// Rooting a tree in log N rounds however deep the tree is.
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

}  // namespace apro::cuda
