// The sums of the tree filter. Each value is touched a fixed number of times, and by one thread at
// a time, so the traffic is O(N) and the result is the same in every run.
#pragma once

#include "cuda/contraction.h"

namespace apro::cuda {

// [batch, N, channels], so that a node's channels lie together however the nodes are scattered.
template <class T>
struct NodeValues {
  T* data;
  int pixels, channels;

  APRO_DEVICE T& operator()(int64_t image, int p, int channel) const {
    return data[(image * pixels + p) * channels + channel];
  }
};

// sums[p] becomes sums[p] + the weighted sums of its children.
template <class T>
void sum_upwards(Context& context, Shape shape, Contraction<T> order, NodeValues<T> sums) {
  const int pixels = shape.pixels();
  // First all but what lies below a node's last child, which is removed after it.
  visit(context, shape, order, true, [=] APRO_DEVICE(int64_t s, int p, int channel) {
    const Node<T>* tree = order.nodes + s * pixels;
    T sum = sums(s, p, channel);
    for (int last : tree[p].last_removed)
      for (int below = last; below != kNone; below = tree[below].removed_before)
        sum += tree[below].weight * sums(s, below, channel);
    sums(s, p, channel) = sum;
  });
  visit(context, shape, order, false, [=] APRO_DEVICE(int64_t s, int p, int channel) {
    const Node<T>& node = order.nodes[s * pixels + p];
    const int child = node.any_child();
    if (child != kNone) sums(s, p, channel) += node.child_weight * sums(s, child, channel);
  });
}

// sums[p] becomes sums[p] + the weighted sum of its parent.
template <class T>
void sum_downwards(Context& context, Shape shape, Contraction<T> order, NodeValues<T> sums) {
  const int pixels = shape.pixels();
  // First what lies between a node and its last parent, which is removed after it.
  visit(context, shape, order, true, [=] APRO_DEVICE(int64_t s, int p, int channel) {
    const Node<T>& node = order.nodes[s * pixels + p];
    const int child = node.any_child();
    if (child != kNone) sums(s, child, channel) += node.child_weight * sums(s, p, channel);
  });
  visit(context, shape, order, false, [=] APRO_DEVICE(int64_t s, int p, int channel) {
    const Node<T>& node = order.nodes[s * pixels + p];
    if (p != 0) sums(s, p, channel) += node.weight * sums(s, node.parent, channel);
  });
}

template <class T>
void sweep_tree(Context& context, Shape shape, const int32_t* up, const T* weights, const T* values,
                T* subtree_sums, T* tree_sums) {
  const int pixels = shape.pixels(), channels = shape.channels;
  const Contraction<T> order = contract(context, shape, up, weights);
  const NodeValues<T> sums{context.workspace.take<T>(shape.planes() * pixels), pixels, channels};

  for_each(context, shape.batch * pixels, channels, [=] APRO_DEVICE(int64_t at, int channel) {
    sums.data[at * channels + channel] =
        values[(at / pixels * channels + channel) * pixels + at % pixels];
  });
  sum_upwards(context, shape, order, sums);
  for_each(context, shape.batch * pixels, channels, [=] APRO_DEVICE(int64_t at, int channel) {
    T& sum = sums.data[at * channels + channel];
    subtree_sums[(at / pixels * channels + channel) * pixels + at % pixels] = sum;
    sum *= (1 - weights[at]) * (1 + weights[at]);
  });
  sum_downwards(context, shape, order, sums);
  for_each(context, shape.batch * pixels, channels, [=] APRO_DEVICE(int64_t at, int channel) {
    tree_sums[(at / pixels * channels + channel) * pixels + at % pixels] =
        sums.data[at * channels + channel];
  });
}

}  // namespace apro::cuda
