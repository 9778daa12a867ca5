// Kruskal's merges in log N rounds, however deep they nest.
#pragma once

#include "cuda/primitives.h"

namespace apro::cuda {

// The two sets that an edge joins, each named by a pixel p or by the edge e that formed it, N + e.
struct Ends {
  int32_t a, b;
};

constexpr int kSerialEdges = 128;

// Kruskal's algorithm itself, a thread to each run of edges that is up to date at its start.
inline void resolve_short_runs(Context& context, int64_t segments, int pixels, int count,
                               Ends* ends) {
  for_each(context, segments, ceil_div(count, kSerialEdges), [=] APRO_DEVICE(int64_t s, int run) {
    const int first = run * kSerialEdges;
    const int length = count - first < kSerialEdges ? count - first : kSerialEdges;
    Ends edges[kSerialEdges];
    for (int i = 0; i < length; ++i) edges[i] = ends[s * count + first + i];
    for (int i = 0; i < length; ++i) {
      const Ends joined = ends[s * count + first + i] = edges[i];
      if (joined.a == joined.b) continue;
      for (int later = i + 1; later < length; ++later) {
        Ends& edge = edges[later];
        if (edge.a == joined.a || edge.a == joined.b) edge.a = pixels + first + i;
        if (edge.b == joined.a || edge.b == joined.b) edge.b = pixels + first + i;
      }
    }
  });
}

// Given sorted edges between pixels, renames their ends to the sets that Kruskal would find there.
//
// Divide and conquer on the edges' ranks. The ends in a block of edges are up to date with all the
// edges before the block. Joining the ends in its first half brings its second half up to date as
// well, and then each half is a block. A set is merged only once, so no two blocks touch the same
// name, and one union-find serves them all at the same time.
inline void resolve_ends(Context& context, int64_t segments, int pixels, int count, Ends* ends) {
  Workspace::Scope scope(context.workspace);
  const int names = pixels + count;
  int32_t* links = context.workspace.take<int32_t>(segments * names);
  int32_t* last_edges = context.workspace.take<int32_t>(segments * names);
  for_each(context, segments, names,
           [=] APRO_DEVICE(int64_t s, int name) { links[s * names + name] = name; });

  // Each table is cleared by a launch that has no other use for it, which saves one a level.
  for (int half = (1 << ceil_log2(count)) / 2; half >= kSerialEdges; half /= 2) {
    for_each(context, segments, names, [=] APRO_DEVICE(int64_t s, int e) {
      last_edges[s * names + e] = -1;
      if (e >= count || e & half) return;
      const Ends edge = ends[s * count + e];
      if (edge.a != edge.b) unite(links + s * names, edge.a, edge.b);
    });
    for_each(context, segments, count, [=] APRO_DEVICE(int64_t s, int i) {
      const int e = count - 1 - i;  // last first: the winner tends to be in place early
      Ends& edge = ends[s * count + e];
      if (edge.a == edge.b) return;
      if (e & half)
        edge = {find(links + s * names, edge.a), find(links + s * names, edge.b)};
      else
        raise_to(last_edges[s * names + find(links + s * names, edge.a)], e);
    });
    for_each(context, segments, names, [=] APRO_DEVICE(int64_t s, int e) {
      links[s * names + e] = e;
      if (e >= count || !(e & half)) return;
      Ends& edge = ends[s * count + e];
      const int a = last_edges[s * names + edge.a], b = last_edges[s * names + edge.b];
      edge = {a < 0 ? edge.a : pixels + a, b < 0 ? edge.b : pixels + b};
    });
  }
  resolve_short_runs(context, segments, pixels, count, ends);
}

template <class T>
APRO_DEVICE Bits<T> edge_cost_bits(Shape shape, const T* guide, int64_t image, int edge) {
  const T* plane = guide + image * shape.image_size();
  T cost = 0;
  for (int channel = 0; channel < shape.channels; ++channel, plane += shape.pixels())
    cost = add_square(cost, plane[shape.edge_start(edge)] - plane[shape.edge_end(edge)]);
  return magnitude_bits(cost);
}

// Completes a tree whose edges are in order.
template <class T>
void record_merges(Context& context, Shape shape, const T* guide, Tree<T> tree) {
  Workspace::Scope scope(context.workspace);
  const int merges = shape.merges(), nodes = shape.nodes();
  Ends* ends = context.workspace.take<Ends>(shape.batch * merges);
  for_each(context, shape.batch, merges, [=] APRO_DEVICE(int64_t s, int m) {
    const int edge = tree.edges[s * merges + m];
    tree.costs[s * merges + m] = bit_cast<T>(edge_cost_bits(shape, guide, s, edge));
    ends[s * merges + m] = {shape.edge_start(edge), shape.edge_end(edge)};
  });
  resolve_ends(context, shape.batch, shape.pixels(), merges, ends);
  for_each(context, shape.batch, merges + 1, [=] APRO_DEVICE(int64_t s, int m) {
    const Ends children = m < merges ? ends[s * merges + m] : Ends{nodes - 1, nodes - 1};
    tree.parents[s * nodes + children.a] = tree.parents[s * nodes + children.b] = m;
  });
}

// The edges of the minimum spanning tree, in order: those whose ends are still in different sets.
template <class T>
void select_edges(Context& context, Shape shape, const T* guide, int32_t* edges) {
  Workspace::Scope scope(context.workspace);
  const int count = 2 * shape.pixels();
  const int64_t total = shape.batch * count;
  int32_t* order = context.workspace.take<int32_t>(total);
  Bits<T>* keys = context.workspace.take<Bits<T>>(total);
  for_each(context, shape.batch, count, [=] APRO_DEVICE(int64_t s, int edge) {
    keys[s * count + edge] = shape.has_edge(edge) ? edge_cost_bits(shape, guide, s, edge) : 0;
  });
  sort_segments(context, shape.batch, count, keys, order);

  Ends* ends = context.workspace.take<Ends>(total);
  for_each(context, total, [=] APRO_DEVICE(int64_t i) {
    const int edge = order[i];
    ends[i] =
        shape.has_edge(edge) ? Ends{shape.edge_start(edge), shape.edge_end(edge)} : Ends{0, 0};
  });
  resolve_ends(context, shape.batch, shape.pixels(), count, ends);

  uint64_t* places = context.workspace.take<uint64_t>(total);
  for_each(context, total, [=] APRO_DEVICE(int64_t i) { places[i] = ends[i].a != ends[i].b; });
  exclusive_sum(context, places, total);
  for_each(context, total, [=] APRO_DEVICE(int64_t i) {
    if (ends[i].a != ends[i].b) edges[places[i]] = order[i];
  });
}

// recost_tree, for guides that come in runs of `sharing` with the same edges.
template <class T>
void reorder_edges(Context& context, Shape shape, int sharing, const int32_t* edges, const T* guide,
                   Tree<T> tree) {
  const int merges = shape.merges();
  if (merges > 0) {
    Workspace::Scope scope(context.workspace);
    Bits<T>* keys = context.workspace.take<Bits<T>>(shape.batch * merges);
    for_each(context, shape.batch, merges, [=] APRO_DEVICE(int64_t s, int m) {
      keys[s * merges + m] = edge_cost_bits(shape, guide, s, edges[s / sharing * merges + m]);
    });
    sort_segments(context, shape.batch, merges, keys, tree.edges);
    for_each(context, shape.batch, merges, [=] APRO_DEVICE(int64_t s, int m) {
      tree.edges[s * merges + m] = edges[s / sharing * merges + tree.edges[s * merges + m]];
    });
  }
  record_merges(context, shape, guide, tree);
}

template <class T>
void build_tree(Context& context, Shape shape, const T* guide, double /*max_cost*/, Tree<T> tree) {
  select_edges(context, shape, guide, tree.edges);
  record_merges(context, shape, guide, tree);
}

template <class T>
void recost_tree(Context& context, Shape shape, const int32_t* edges, const T* guide,
                 Tree<T> tree) {
  reorder_edges(context, shape, 1, edges, guide, tree);
}

}  // namespace apro::cuda
