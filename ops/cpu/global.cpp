// Global propagation over a tree that all channels share.
//
// Two pixels have the affinity of the merge that first joins them. Give each node the share
// affinity(node) - affinity(parent), with 1 for a pixel and 0 above the root. The affinity of two
// pixels is then the sum of the shares of the nodes that hold both, and a pixel's weighted sum is
// that of share(node) * sum(node) over its ancestors: one sweep up the merges and one down.
#include "common/instantiate.h"
#include "cpu/lanes.h"
#include "cpu/parallel.h"

namespace apro::cpu {
namespace {

constexpr int kAhead = 24;

// What the channels of an image have in common. Merges from `live` on have no affinity to speak
// of, and are folded into one slot at that index.
template <class T>
struct Plan {
  int live = 0, pixels;
  const int32_t* parents = nullptr;
  double* shares;  // by merge
  T* own_weights;  // by pixel: its own share, normalised
  double* scales;  // by pixel: 1 / the sum of its affinities

  Plan(Workspace& workspace, Shape shape)
      : pixels(shape.pixels()),
        shares(workspace.take<double>(pixels)),
        own_weights(workspace.take<T>(pixels)),
        scales(workspace.take<double>(pixels)) {}

  int pixel_slot(int pixel) const { return std::min(parents[pixel], live); }
  int merge_slot(int merge) const { return std::min(parents[pixels + merge], live); }

  // Turns the sum of each merge's own pixels into the sum of shares over it and its ancestors.
  template <class Sum>
  void sweep(Sum* sums) const {
    for (int m = 0; m < live; ++m) {
      __builtin_prefetch(sums + merge_slot(std::min(m + kAhead, live - 1)));
      sums[merge_slot(m)] += sums[m];
    }
    // This slot saw every pixel, so any NaN or Inf now reaches the whole channel.
    sums[live] *= 0.;
    for (int m = live - 1; m >= 0; --m) {
      __builtin_prefetch(sums + merge_slot(std::max(m - kAhead, 0)));
      sums[m] = sums[merge_slot(m)] + shares[m] * sums[m];
    }
  }

  void fill(Tree<T> tree, T scale, double* scratch) {
    const int merges = pixels - 1;
    const auto matters = [scale](T cost) { return cost * scale < kNegligibleExponent<T>; };
    live = static_cast<int>(std::partition_point(tree.costs, tree.costs + merges, matters) -
                            tree.costs);
    parents = tree.parents;
    const Plan plan = *this;  // a local copy, which no store can alias

    double* affinities = scratch;
    for (int m = 0; m < plan.live; ++m) affinities[m] = exp_negative(tree.costs[m] * scale);
    affinities[live] = 0;
    for (int m = 0; m < plan.live; ++m) shares[m] = affinities[m] - affinities[plan.merge_slot(m)];
    for (int p = 0; p < pixels; ++p) scales[p] = 1 - affinities[plan.pixel_slot(p)];

    double* counts = scratch;
    std::fill_n(counts, live + 1, 0.);
    for (int p = 0; p < pixels; ++p) ++counts[plan.pixel_slot(p)];
    if (merges > 0 && !is_finite(tree.costs[merges - 1])) counts[live] = kNaN<double>;
    plan.sweep(counts);
    for (int p = 0; p < pixels; ++p) {
      const double own_share = scales[p];
      scales[p] = 1 / (own_share + counts[plan.pixel_slot(p)]);
      own_weights[p] = static_cast<T>(own_share * scales[p]);
    }
  }
};

template <class T>
void propagate_block(const Plan<T> plan, const LaneBlock block, const T* pred, Lanes* sums,
                     T* out) {
  memset(sums, 0, (plan.live + 1) * sizeof(Lanes));
  const auto sum_above = [&](int p) -> Lanes& {
    __builtin_prefetch(sums + plan.pixel_slot(std::min(p + kAhead, plan.pixels - 1)));
    return sums[plan.pixel_slot(p)];
  };
  block.read(pred, [&](int p, const Lanes& value) { sum_above(p) += value; });
  plan.sweep(sums);
  block.write(
      out, pred, [&](int p, Lanes& value) { value = sum_above(p) * plan.scales[p]; },
      [&](int64_t at, int p, T value) { return value + plan.own_weights[p] * pred[at]; });
}

}  // namespace

template <class T>
void propagate_tree(Context& context, Shape shape, Tree<T> tree, const T* pred, double zeta,
                    T* out) {
  std::vector<Plan<T>> plans;
  for (int64_t image = 0; image < shape.batch; ++image)
    plans.emplace_back(context.workspace, shape);
  {
    Workspace::Scope scope(context.workspace);
    Team<Buffer<double>>(context, shape.batch, shape.pixels())
        .run([&](int64_t image, auto scratch) {
          vectorised(context.isa, [&](auto) {
            plans[image].fill(tree.image(shape, image), inverse_square<T>(zeta), scratch.data);
          });
        });
  }
  Team<Buffer<Lanes>>(context, LaneBlock::count(shape), shape.pixels())
      .run([&](int64_t task, auto sums) {
        const LaneBlock block(shape, task);
        vectorised(context.isa, [&](auto) {
          propagate_block(plans[block.image()], block, pred, sums.data, out);
        });
      });
}

APRO_INSTANTIATE(propagate_tree);

}  // namespace apro::cpu
