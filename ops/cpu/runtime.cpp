// What depends on the processor and the process: instruction sets, pages and threads.
#include <pthread.h>
#include <sys/mman.h>

#include <system_error>
#include <thread>

#include "cpu/parallel.h"

namespace apro::cpu {

std::vector<Isa> supported_isas() {
  std::vector<Isa> isas{Isa::portable};
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return isas;
  isas.push_back(Isa::avx2);
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw"))
    isas.push_back(Isa::avx512);
#endif
  return isas;
}

void prefer_huge_pages([[maybe_unused]] uintptr_t address, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr uintptr_t kPage = 2 << 20;
  const uintptr_t begin = (address + kPage - 1) / kPage * kPage,
                  end = (address + bytes) / kPage * kPage;
  if (begin < end) madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
#endif
}

#ifdef _OPENMP
// OpenMP's pool does not survive a fork: a child that waits for it waits for ever.
static bool forked = false;
[[maybe_unused]] static const int fork_watch =
    pthread_atfork(nullptr, nullptr, [] { forked = true; });
#endif

void run_workers(int count, const std::function<void(int)>& work) {
  if (count == 1) return work(0);
#ifdef _OPENMP
  // This is torch's own pool, whose threads spin after each op and would compete with new ones.
  if (!forked) {
#pragma omp parallel for num_threads(count) schedule(static, 1)
    for (int worker = 0; worker < count; ++worker) work(worker);
    return;
  }
#endif
  std::vector<std::thread> threads;
  try {
    for (int worker = 1; worker < count; ++worker) threads.emplace_back(work, worker);
  } catch (const std::system_error&) {
    // Tasks come from one queue, so the threads that did start take them all.
  }
  work(0);
  for (std::thread& thread : threads) thread.join();
}

}  // namespace apro::cpu
