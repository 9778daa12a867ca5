// All that only a GPU can execute: two launchers, CUB's sort and scan, and atomics.
// The tests put a host executor with the same names in its place, and compile the same steps.
#pragma once

#include <cuda_runtime.h>

#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_scan.cuh>
#include <cuda/atomic>
#include <stdexcept>
#include <string>

#include "cuda/kernels.h"

#define APRO_DEVICE __device__

namespace apro::cuda {

constexpr int kBlockThreads = 256;

inline void check(cudaError_t status, const char* step) {
  if (status != cudaSuccess)
    throw std::runtime_error(std::string("CUDA failed in ") + step + ": " +
                             cudaGetErrorString(status));
}

inline cudaStream_t stream_of(Context& context) {
  return reinterpret_cast<cudaStream_t>(context.stream);
}

template <class Step>
__global__ void each_kernel(int64_t count, Step step) {
  const int64_t index = int64_t{blockIdx.x} * kBlockThreads + threadIdx.x;
  if (index < count) step(index);
}

template <class Shared, class Load, class Use>
__global__ void __launch_bounds__(kBlockThreads) tile_kernel(Load load, Use use) {
  __shared__ Shared shared;
  load(blockIdx.x, threadIdx.x, shared);
  __syncthreads();
  use(blockIdx.x, threadIdx.x, shared);
}

// Calls step(index) for every index below `count`, in no order.
template <class Step>
void for_each(Context& context, int64_t count, Step step) {
  if (context.workspace.measuring() || count == 0) return;
  const auto blocks = static_cast<unsigned>((count + kBlockThreads - 1) / kBlockThreads);
  each_kernel<<<blocks, kBlockThreads, 0, stream_of(context)>>>(count, step);
  check(cudaGetLastError(), "a launch");
}

// For every tile, all threads call load(tile, thread, shared), and then all call use(...).
template <class Shared, class Load, class Use>
void for_each_tile(Context& context, int64_t tiles, Load load, Use use) {
  if (context.workspace.measuring()) return;
  tile_kernel<Shared>
      <<<static_cast<unsigned>(tiles), kBlockThreads, 0, stream_of(context)>>>(load, use);
  check(cudaGetLastError(), "a tiled launch");
}

template <class Call>
void call_cub(Context& context, const char* name, Call call) {
  Workspace::Scope scope(context.workspace);
  size_t bytes = 0;
  check(call(nullptr, bytes), name);
  void* storage = context.workspace.take<char>(bytes);
  if (!context.workspace.measuring()) check(call(storage, bytes), name);
}

// A stable sort by the low `bits` bits. Each array trades places with its spare as needed.
template <class Key>
void sort_pairs(Context& context, Key*& keys, Key*& spare_keys, int32_t*& values,
                int32_t*& spare_values, int64_t count, int bits) {
  cub::DoubleBuffer<Key> key_pair(keys, spare_keys);
  cub::DoubleBuffer<int32_t> value_pair(values, spare_values);
  call_cub(context, "a sort", [&](void* storage, size_t& bytes) {
    return cub::DeviceRadixSort::SortPairs(storage, bytes, key_pair, value_pair,
                                           static_cast<int>(count), 0, bits, stream_of(context));
  });
  keys = key_pair.Current(), spare_keys = key_pair.Alternate();
  values = value_pair.Current(), spare_values = value_pair.Alternate();
}

template <class T>
void exclusive_sum(Context& context, T* values, int64_t count) {
  call_cub(context, "a scan", [&](void* storage, size_t& bytes) {
    return cub::DeviceScan::ExclusiveSum(storage, bytes, values, values, count, stream_of(context));
  });
}

template <class T>
using Atomic = ::cuda::atomic_ref<T, ::cuda::thread_scope_device>;
constexpr auto kRelaxed = ::cuda::memory_order_relaxed;

// Rounded twice, as on the CPU, where the compiler would fuse it.
__device__ inline float add_square(float sum, float x) { return __fadd_rn(sum, __fmul_rn(x, x)); }
__device__ inline double add_square(double sum, double x) {
  return __dadd_rn(sum, __dmul_rn(x, x));
}

}  // namespace apro::cuda
