// Stands in for ops/cuda/executor.h, so that the CUDA steps run on the CPU: on several threads,
// and in a scrambled order, as a GPU may run them. The context's stream is the number of threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <numeric>
#include <random>
#include <thread>
#include <utility>
#include <vector>

#include "cuda/kernels.h"

#define APRO_DEVICE

namespace apro::cuda {

constexpr int kBlockThreads = 256;
// What CUB launches, memsets included. A slow test holds these to the real library's counts.
constexpr int kLaunchesAScan = 2;
constexpr int launches_a_sort(int bits) { return 4 + 2 * ((bits + 7) / 8); }

template <class Step>
void for_each(Context& context, int64_t count, Step step) {
  if (context.workspace.measuring() || count == 0) return;
  ++context.launches;
  // Warps in a random order, and a new order of lanes for every launch.
  static std::mt19937 random(0);
  std::vector<int64_t> warps((count + 31) / 32), lanes(32);
  for (auto* order : {&warps, &lanes}) {
    std::iota(order->begin(), order->end(), 0);
    std::shuffle(order->begin(), order->end(), random);
  }
  const size_t workers = std::min<size_t>(context.stream, warps.size());
  const auto work = [&](size_t worker) {
    for (size_t w = worker; w < warps.size(); w += workers)
      for (int64_t lane : lanes)
        if (warps[w] * 32 + lane < count) step(warps[w] * 32 + lane);
  };
  std::vector<std::thread> threads;
  for (size_t worker = 1; worker < workers; ++worker) threads.emplace_back(work, worker);
  work(0);
  for (std::thread& thread : threads) thread.join();
}

template <class Shared, class Load, class Use>
void for_each_tile(Context& context, int64_t tiles, Load load, Use use) {
  for_each(context, tiles, [&](int64_t tile) {
    const auto shared = std::make_unique<Shared>();
    memset(shared.get(), 0xff, sizeof(Shared));  // NaN wherever nothing is loaded
    for (int t = 0; t < kBlockThreads; ++t) load(tile, t * 77 % kBlockThreads, *shared);
    for (int t = 0; t < kBlockThreads; ++t) use(tile, t * 45 % kBlockThreads, *shared);
  });
}

template <class Key>
void sort_pairs(Context& context, Key*& keys, Key*& spare_keys, int32_t*& values,
                int32_t*& spare_values, int64_t count, int bits) {
  if (context.workspace.measuring()) return;
  context.launches += launches_a_sort(bits);
  std::vector<std::pair<Key, int32_t>> pairs(count);
  for (int64_t i = 0; i < count; ++i) pairs[i] = {keys[i], values[i]};
  const Key used = (Key{1} << bits) - 1;
  std::stable_sort(pairs.begin(), pairs.end(),
                   [=](auto a, auto b) { return (a.first & used) < (b.first & used); });
  // CUB may leave the result in either array.
  static std::mt19937 random(0);
  if (random() % 2) std::swap(keys, spare_keys), std::swap(values, spare_values);
  for (int64_t i = 0; i < count; ++i) std::tie(keys[i], values[i]) = pairs[i];
}

template <class T>
void exclusive_sum(Context& context, T* values, int64_t count) {
  if (context.workspace.measuring()) return;
  context.launches += kLaunchesAScan;
  T sum = 0;
  for (int64_t i = 0; i < count; ++i) sum += std::exchange(values[i], sum);
}

constexpr auto kRelaxed = std::memory_order_relaxed;

template <class T>
using Atomic = std::atomic_ref<T>;

// Compiled with -ffp-contract=off.
template <class T>
T add_square(T sum, T x) {
  return sum + x * x;
}

}  // namespace apro::cuda
