// Runs every kernel of a backend once, on a small case, for the native test programs.
#pragma once

#include <cmath>
#include <cstdlib>
#include <random>
#include <vector>

#include "cpu/kernels.h"
#include "cuda/kernels.h"

// Calls observe(name, run) for each kernel, and returns all of their results in one list.
template <class T, class Context, class Observe>
std::vector<double> exercise(Context prototype, apro::Shape shape, Observe observe) {
  const apro::Shape guide_shape{shape.batch, 3, shape.height, shape.width};
  const int64_t size = shape.planes() * shape.pixels(), images = shape.batch;
  std::mt19937 random(1);
  const auto noise = [&](int64_t count, int levels, T step) {
    std::vector<T> values(count);
    for (T& value : values) value = static_cast<T>(random() % levels) * step;
    return values;
  };
  auto pred = noise(size, 1024, T(1) / 1024), mask = noise(size, 3, 0.5);
  auto guide = noise(guide_shape.planes() * shape.pixels(), 4, T(1) / 64);
  auto weights = noise(images * shape.pixels(), 8, T(1) / 8);
  for (int64_t image = 0; image < images; ++image) weights[image * shape.pixels()] = 0;

  std::vector<int32_t> edges(images * shape.merges()), new_edges = edges;
  std::vector<int32_t> parents(images * shape.nodes()), up(images * shape.pixels());
  std::vector<T> costs(edges.size()), out(size), second(size);
  const apro::Tree<T> tree{edges.data(), costs.data(), parents.data()};

  std::vector<double> results;
  const auto run = [&](const char* name, const auto& result, auto kernel) {
    Context context = prototype;
    kernel(context);
    const size_t bytes = context.workspace.bytes_needed();
    void* workspace = malloc(bytes);
    context.workspace.lend(reinterpret_cast<uintptr_t>(workspace), bytes);
    observe(name, [&] { kernel(context); });
    free(workspace);
    results.insert(results.end(), result.begin(), result.end());
  };
  run("build_tree", parents,
      [&](Context& c) { build_tree(c, guide_shape, guide.data(), HUGE_VAL, tree); });
  run("propagate_tree", out,
      [&](Context& c) { propagate_tree(c, shape, tree, pred.data(), 0.03, out.data()); });
  run("propagate_self_guided", out,
      [&](Context& c) { propagate_self_guided(c, shape, edges.data(), 0.07, out.data()); });
  run("propagate_window", out, [&](Context& c) {
    propagate_window(c, shape, pred.data(), mask.data(), 3, guide.data(), 0.15, 5, 3, out.data());
  });
  run("propagate_window", out, [&](Context& c) {
    const T* no_mask = nullptr;
    propagate_window(c, shape, pred.data(), no_mask, 3, guide.data(), 0.15, 5, 3, out.data());
  });
  run("root_tree", up, [&](Context& c) { root_tree(c, shape, edges.data(), up.data()); });
  run("sweep_tree", second, [&](Context& c) {
    sweep_tree(c, shape, up.data(), weights.data(), pred.data(), out.data(), second.data());
  });
  run("recost_tree", new_edges, [&](Context& c) {
    recost_tree(c, shape, edges.data(), pred.data(),
                apro::Tree<T>{new_edges.data(), costs.data(), parents.data()});
  });
  return results;
}
