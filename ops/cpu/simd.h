// Running one piece of source with the widest vectors that the processor has.
#pragma once

#include <algorithm>
#include <cmath>

#include "cpu/kernels.h"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace apro::cpu {

template <class T, int kBytes>
struct VectorOf {
  typedef T Type __attribute__((vector_size(kBytes)));
};
template <class T, int kBytes>
using Vector = typename VectorOf<T, kBytes>::Type;

template <class V>
V load(const void* from) {
  V value;
  memcpy(&value, from, sizeof value);
  return value;
}

template <class V>
void store(void* to, const V& value) {
  memcpy(to, &value, sizeof value);
}

// The place may lie beyond the array.
inline void prefetch_past(const void* address, int bytes) {
  __builtin_prefetch(reinterpret_cast<void*>(reinterpret_cast<uintptr_t>(address) + bytes));
}

// For conditions that no branch predictor could learn.
inline int choose(bool condition, int yes, int no) { return no ^ ((yes ^ no) & -int{condition}); }

template <int kBytes>
using VectorBytes = std::integral_constant<int, kBytes>;

// Affinities decay into denormals, which are very slow. Treats them as zero while it lives.
class FlushDenormals {
 public:
  FlushDenormals() : saved_(mode()) { set_mode(saved_ | kFlags); }
  FlushDenormals(const FlushDenormals&) = delete;
  ~FlushDenormals() { set_mode(saved_); }

 private:
#if defined(__x86_64__)
  static constexpr uint64_t kFlags = 0x8040;
  static uint64_t mode() { return _mm_getcsr(); }
  static void set_mode(uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
  static constexpr uint64_t kFlags = 1 << 24;
  static uint64_t mode() {
    uint64_t mode;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void set_mode(uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
#else
  static constexpr uint64_t kFlags = 0;
  static uint64_t mode() { return 0; }
  static void set_mode(uint64_t) {}
#endif
  uint64_t saved_;
};

// `flatten` compiles the body, and all it calls, into these functions and for their target. No
// shared inline function is ever built with instructions that another processor lacks.
#ifdef __x86_64__
template <class Body>
[[gnu::target("avx512f,avx512vl,avx512dq,avx512bw,avx2,fma"), gnu::flatten, gnu::noinline]] void
run_avx512(Body& body) {
  body(VectorBytes<64>{});
}

template <class Body>
[[gnu::target("avx2,fma"), gnu::flatten, gnu::noinline]] void run_avx2(Body& body) {
  body(VectorBytes<32>{});
}
#endif

template <class Body>
[[gnu::flatten, gnu::noinline]] void run_portable(Body& body) {
  body(VectorBytes<16>{});
}

// Calls body(VectorBytes<n>), compiled for `isa`.
template <class Body>
void vectorised_exactly([[maybe_unused]] Isa isa, Body body) {
#ifdef __x86_64__
  if (isa == Isa::avx512) return run_avx512(body);
  if (isa == Isa::avx2) return run_avx2(body);
#endif
  run_portable(body);
}

// The same, with denormals as zero.
template <class Body>
void vectorised(Isa isa, Body body) {
  FlushDenormals flush;
  vectorised_exactly(isa, body);
}

// exp(-t) for t >= 0, in a form that the compiler vectorises. NaN gives 0: callers check first.
inline float exp_negative(float t) {
  // An integer minimum, because a choice between floats stops the vectoriser. 88 gives 0.
  const float clamped = bit_cast<float>(std::min(magnitude_bits(t), bit_cast<uint32_t>(88.f)));
  const int halvings = static_cast<int>(clamped * 1.44269504f + 0.5f);
  const float n = static_cast<float>(halvings);
  const float r = (n * 0.693359375f - clamped) - n * 2.12194440e-4f;  // ln 2, in two parts
  const float tail = 1.f / 24 + r * (1.f / 120 + r * (1.f / 720 + r * (1.f / 5040)));
  const float series = 1 + r * (1 + r * (1.f / 2 + r * (1.f / 6 + r * tail)));
  return series * bit_cast<float>((127 - halvings) << 23);
}

inline double exp_negative(double t) { return std::exp(-t); }

// Past this exponent, all the pixels of the largest image together move only T's last few bits.
template <class T>
constexpr T kNegligibleExponent = sizeof(T) == 4 ? 32 : 56;

// The largest magnitude_bits.
template <class T>
Bits<T> peak_bits(const T* values, int64_t count) {
  Bits<T> peak = 0;
  for (int64_t i = 0; i < count; ++i) {
    const Bits<T> bits = magnitude_bits(values[i]);
    peak = bits > peak ? bits : peak;
  }
  return peak;
}

template <class T>
bool all_finite(const T* values, int64_t count) {
  return peak_bits(values, count) < kInfinityBits<T>;
}

}  // namespace apro::cpu
