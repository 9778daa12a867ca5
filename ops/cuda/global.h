// Global propagation by prefix sums. cpu/global.cpp explains the shares.
//
// With the pixels in the dendrogram's leaf order, every merge holds a run of them. Its sum is then
// a difference of two prefix sums, and adding its share to the whole run takes two writes and
// another prefix sum. The sums are 64-bit fixed point: nothing cancels, and their order is free.
#pragma once

#include "cuda/tree.h"

namespace apro::cuda {

struct Run {
  int32_t begin, end;
};

// places [batch, N]: each pixel's place in the leaf order. runs [batch, N - 1]: each merge's.
inline void order_leaves(Context& context, Shape shape, const int32_t* parents, int32_t* places,
                         Run* runs) {
  Workspace::Scope scope(context.workspace);
  const int pixels = shape.pixels(), merges = shape.merges(), nodes = shape.nodes();
  // Of a merge's two children, the one with the larger id is the right one.
  Ends* children = filled(context, shape.batch * merges, Ends{-1, -1});
  for_each(context, shape.batch, nodes - 1, [=] APRO_DEVICE(int64_t s, int node) {
    raise_to(children[s * merges + parents[s * nodes + node]].b, node);
  });
  for_each(context, shape.batch, nodes - 1, [=] APRO_DEVICE(int64_t s, int node) {
    const int64_t merge = s * merges + parents[s * nodes + node];
    if (children[merge].b == node)
      runs[merge].end = node;
    else
      runs[merge].begin = children[merge].a = node;
  });

  // For now a run holds nodes, which descend to its leftmost and its rightmost pixel.
  for (int round = jumping_rounds(merges); round > 0; --round) {
    for_each(context, shape.batch, merges, [=] APRO_DEVICE(int64_t s, int m) {
      Run* run = runs + s * merges;
      int left = load(run[m].begin), right = load(run[m].end);
      for (int jump = 0; jump < kJumpsARound; ++jump) {
        if (left >= pixels) store(run[m].begin, left = load(run[left - pixels].begin));
        if (right >= pixels) store(run[m].end, right = load(run[right - pixels].end));
      }
    });
  }

  // Every pixel points at the one on its left, so its distance to the list's end is its place.
  Hop* hops = context.workspace.take<Hop>(shape.batch * pixels);
  for_each(context, shape.batch, pixels,
           [=] APRO_DEVICE(int64_t s, int p) { hops[s * pixels + p] = hop(p, 0); });
  for_each(context, shape.batch, merges, [=] APRO_DEVICE(int64_t s, int m) {
    const Ends child = children[s * merges + m];
    const int before = child.a < pixels ? child.a : runs[s * merges + child.a - pixels].end;
    const int after = child.b < pixels ? child.b : runs[s * merges + child.b - pixels].begin;
    hops[s * pixels + after] = hop(before, 1);
  });
  hop_to_ends(context, shape.batch, pixels, hops);
  for_each(context, shape.batch, pixels, [=] APRO_DEVICE(int64_t s, int p) {
    const Hop* list = hops + s * pixels;
    places[s * pixels + p] = hop_steps(list[p]);
    if (p == merges) return;
    Run& run = runs[s * merges + p];
    run = {hop_steps(list[run.begin]), hop_steps(list[run.end]) + 1};
  });
}

// The power of two that fits the sum of 2^pixel_bits values up to `peak` into 62 bits.
template <class T>
APRO_DEVICE int fixed_point_shift(Bits<T> peak, int pixel_bits) {
  int exponent;
  frexp(static_cast<double>(bit_cast<T>(peak)), &exponent);
  return 62 - pixel_bits - exponent;
}

// `out` may be `pred`.
template <class T>
void propagate_tree(Context& context, Shape shape, Tree<T> tree, const T* pred, double zeta,
                    T* out) {
  Workspace::Scope scope(context.workspace);
  const int pixels = shape.pixels(), merges = shape.merges(), nodes = shape.nodes();
  const int channels = shape.channels, pixel_bits = ceil_log2(pixels),
            count_shift = 61 - pixel_bits;
  int32_t* places = context.workspace.take<int32_t>(shape.batch * pixels);
  Run* runs = context.workspace.take<Run>(shape.batch * merges);
  order_leaves(context, shape, tree.parents, places, runs);

  const T scale = inverse_square<T>(zeta);
  T* affinities = context.workspace.take<T>(shape.batch * pixels);
  for_each(context, shape.batch, pixels, [=] APRO_DEVICE(int64_t s, int m) {
    affinities[s * pixels + m] = m < merges ? std::exp(-tree.costs[s * merges + m] * scale) : 0;
  });

  // Unsigned sums wrap, so one scan serves all planes: a difference within a plane is exact.
  const int slots = pixels + 1;
  const Bits<T>* peaks = find_peaks(context, shape.planes(), pixels, pred);
  uint64_t* sums = context.workspace.take<uint64_t>(shape.planes() * slots);
  for_each(context, shape.planes(), slots, [=] APRO_DEVICE(int64_t plane, int p) {
    const int place = p < pixels ? places[plane / channels * pixels + p] : p;
    sums[plane * slots + place] =
        p == pixels || peaks[plane] >= kInfinityBits<T>
            ? 0
            : llrint(ldexp(double{pred[plane * pixels + p]},
                           fixed_point_shift<T>(peaks[plane], pixel_bits)));
  });
  exclusive_sum(context, sums, shape.planes() * slots);

  // Each image has one more plane, of ones, which gives the normaliser.
  const int64_t planes = shape.batch * (channels + 1);
  uint64_t* totals = filled<uint64_t>(context, planes * slots, 0);
  for_each(context, planes, merges, [=] APRO_DEVICE(int64_t plane, int m) {
    const int64_t s = plane / (channels + 1);
    const T* affinity = affinities + s * pixels;
    const double share = double{affinity[m]} - affinity[tree.parents[s * nodes + pixels + m]];
    if (share == 0 || !is_finite(share)) return;
    const Run run = runs[s * merges + m];
    const uint64_t* prefix = sums + (plane - s) * slots;
    const int64_t sum = plane % (channels + 1) == channels
                            ? int64_t{run.end - run.begin} << count_shift
                            : static_cast<int64_t>(prefix[run.end] - prefix[run.begin]);
    const uint64_t term = llrint(share * static_cast<double>(sum));
    add_to(totals[plane * slots + run.begin], term);
    add_to(totals[plane * slots + run.end], 0 - term);
  });
  exclusive_sum(context, totals, planes * slots);

  for_each(context, shape.planes(), pixels, [=] APRO_DEVICE(int64_t plane, int p) {
    const int64_t s = plane / channels, at = plane * pixels + p;
    if (peaks[plane] >= kInfinityBits<T> ||
        (merges > 0 && !is_finite(tree.costs[(s + 1) * merges - 1]))) {
      out[at] = kNaN<T>;
      return;
    }
    const uint64_t* total = totals + places[s * pixels + p] + 1;
    const auto sum = static_cast<double>(static_cast<int64_t>(total[(plane + s) * slots]));
    const auto count = static_cast<double>(total[(s * (channels + 1) + channels) * slots]);
    const double own_share = 1. - affinities[s * pixels + tree.parents[s * nodes + p]];
    out[at] = static_cast<T>(
        (ldexp(sum, -fixed_point_shift<T>(peaks[plane], pixel_bits)) + own_share * pred[at]) /
        (ldexp(count, -count_shift) + own_share));
  });
}

// Every channel becomes an image of its own, which is its own guide.
template <class T>
void propagate_self_guided(Context& context, Shape shape, const int32_t* edges, double zeta,
                           T* values) {
  const Shape planes{shape.planes(), 1, shape.height, shape.width};
  const Tree<T> tree{context.workspace.take<int32_t>(planes.batch * shape.merges()),
                     context.workspace.take<T>(planes.batch * shape.merges()),
                     context.workspace.take<int32_t>(planes.batch * shape.nodes())};
  reorder_edges(context, planes, shape.channels, edges, values, tree);
  propagate_tree(context, planes, tree, values, zeta, values);
}

}  // namespace apro::cuda
