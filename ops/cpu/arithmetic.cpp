// The processor's own limit, for the benchmark to hold the kernels against.
#include "cpu/parallel.h"
#include "cpu/simd.h"

namespace apro::cpu {

int64_t multiply_add(Context& context, int rounds) {
  std::atomic<int64_t> done{0};
  run_workers(context.threads, [&](int) {
    vectorised(context.isa, [&](auto bytes) {
      using V = Vector<float, bytes>;
      constexpr int kChains = 12;  // enough to hide the latency, and few enough for the registers
      volatile float unknown = 0.5f;
      const V half = V{} + unknown;
      V sums[kChains];
      for (V& sum : sums) sum = V{} + unknown;
      for (int round = 0; round < rounds; ++round)
#pragma GCC unroll 12
        for (V& sum : sums) sum = sum * half + half;
      V total{};
      for (V& sum : sums) total += sum;
      for (size_t i = 0; i < bytes / sizeof(float); ++i) unknown = total[i];
      done += int64_t{rounds} * kChains * (bytes / sizeof(float));
    });
  });
  return done;
}

}  // namespace apro::cpu
