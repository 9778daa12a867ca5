// The second global pass, in which every channel orders the tree's edges for itself.
//
// In a rooted tree, an edge is named by its lower pixel. Until that edge is merged, the pixel is
// the top of its set, so a merge needs one search, not two, and the top holds the set's sums.
#include <numeric>

#include "common/instantiate.h"
#include "cpu/parallel.h"
#include "cpu/radix_sort.h"
#include "cpu/simd.h"
#include "cpu/union_find.h"

namespace apro::cpu {
namespace {

// Sort keys for the exponent t of an affinity exp(-t).
template <class T>
struct Exponent {
  static uint64_t key(T t) { return magnitude_bits(t); }
  static T value(uint64_t key) { return bit_cast<T>(key); }
};

// Fixed point takes two radix passes instead of three, and moves an affinity by under 4e-6 of it.
template <>
struct Exponent<float> {
  static constexpr float kSteps = (1 << 22) / kNegligibleExponent<float>;
  static uint32_t key(float t) { return static_cast<int32_t>(t * kSteps + 0.5f); }
  static float value(uint32_t key) {
    return static_cast<float>(static_cast<int32_t>(key)) / kSteps;
  }
};

template <class T>
class Refiner {
 public:
  Refiner(Workspace& workspace, int pixels)
      : pixels_(pixels),
        keys_(workspace.take<Bits<T>>(pixels)),
        order_(workspace.take<int32_t>(pixels)),
        tops_(workspace.take<int32_t>(pixels)),
        slots_(workspace.take<Slot>(pixels)) {}

  void refine(const int32_t* up, T scale, T* values) {
    if (!all_finite(values, pixels_)) return std::fill(values, values + pixels_, kNaN<T>);
    key_edges(up, scale, values);
    const int count = sort_edges();
    find_upper_tops(up, count);
    sum_up(values, count);
    share_down(count);
    for (int p = 0; p < pixels_; ++p)
      values[p] =
          (values[p] + static_cast<T>(slots_[p].sum[0])) / (1 + static_cast<T>(slots_[p].sum[1]));
  }

 private:
  using Sum = Vector<double, 16>;  // of the values, and of ones
  // A top holds its set's sums. Once merged, it holds what each of the two sets gives the other.
  union Slot {
    Sum sum;
    Vector<T, 2 * sizeof(T)> gifts[2];
  };
  static constexpr int kAhead = 48;

  void key_edges(const int32_t* __restrict up, T scale, const T* __restrict values) {
    const Bits<T> limit = magnitude_bits(kNegligibleExponent<T>);
    Bits<T>* __restrict keys = keys_;
    for (int p = 0; p < pixels_; ++p) {
      const T step = values[p] - values[up[p]];
      const Bits<T> t = std::min(magnitude_bits(step * step * scale), limit);
      keys[p] = Exponent<T>::key(bit_cast<T>(t));
    }
    keys[0] = kCut;  // the root has no edge
  }

  // Returns how many have an affinity that matters. The others come last.
  int sort_edges() {
    const Bits<T>* keys = keys_;
    const auto key_of = [keys](int p) { return keys[p]; };
    if constexpr (sizeof(T) == 4) {
      // Most keys are small, and one pass puts those in order.
      constexpr uint32_t kSmall = 1 << 14;
      int32_t starts[kSmall + 1] = {};
      const auto bucket_of = [=](int p) { return std::min(keys[p], kSmall); };
      for (int p = 0; p < pixels_; ++p) ++starts[bucket_of(p)];
      starts_from_counts(starts, kSmall + 1);
      const int small = starts[kSmall];
      distribute(
          pixels_, [](int p) { return p; }, bucket_of, starts, order_);
      const int32_t* sorted = radix_sort<11, 12>(order_ + small, tops_, pixels_ - small, key_of);
      if (sorted == tops_) std::copy_n(sorted, pixels_ - small, order_ + small);
    } else {
      std::iota(order_, order_ + pixels_, 0);
      if (sort_by_magnitude(order_, tops_, pixels_, key_of) == tops_) std::swap(order_, tops_);
    }
    return std::partition_point(order_, order_ + pixels_, [&](int p) { return keys[p] < kCut; }) -
           order_;
  }

  // tops_[m]: the top of the set above edge m, when that edge is merged.
  void find_upper_tops(const int32_t* __restrict up, int count) {
    int32_t* __restrict tops = tops_, *links = reinterpret_cast<int32_t*>(slots_);
    for (int m = 0; m < count; ++m) tops[m] = up[order_[m]];
    std::iota(links, links + pixels_, 0);
    for (int m = 0; m < count; ++m) {
      __builtin_prefetch(links + tops[std::min(m + kAhead, count - 1)]);
      links[order_[m]] = tops[m] = find_root(links, tops[m]);
    }
  }

  void sum_up(const T* values, int count) {
    for (int p = 0; p < pixels_; ++p) slots_[p].sum = Sum{values[p], 1};
    constexpr int kBatch = 256;
    T affinities[kBatch];
    for (int first = 0; first < count; first += kBatch) {
      const int size = std::min(kBatch, count - first);
      for (int i = 0; i < size; ++i) affinities[i] = Exponent<T>::value(keys_[order_[first + i]]);
      for (int i = 0; i < size; ++i) affinities[i] = exp_negative(affinities[i]);
      for (int i = 0, m = first; i < size; ++i, ++m) {
        prefetch(std::min(m + kAhead, count - 1));
        Slot &lower = slots_[order_[m]], &upper = slots_[tops_[m]];
        const Sum below = lower.sum, above = upper.sum;
        upper.sum = above + below;
        lower.gifts[0] = __builtin_convertvector(below, Vector<T, 2 * sizeof(T)>) * affinities[i];
        lower.gifts[1] = __builtin_convertvector(above, Vector<T, 2 * sizeof(T)>) * affinities[i];
      }
    }
  }

  // Undoes the merges. A top then holds what its set has received from outside.
  void share_down(int count) {
    for (int m = count; m < pixels_; ++m) slots_[order_[m]].sum = Sum{0, 0};
    for (int m = count - 1; m >= 0; --m) {
      prefetch(std::max(m - kAhead, 0));
      Slot &lower = slots_[order_[m]], &upper = slots_[tops_[m]];
      const Sum received = upper.sum;
      upper.sum = received + __builtin_convertvector(lower.gifts[0], Sum);
      lower.sum = received + __builtin_convertvector(lower.gifts[1], Sum);
    }
  }

  void prefetch(int m) const {
    __builtin_prefetch(slots_ + order_[m]);
    __builtin_prefetch(slots_ + tops_[m]);
  }

  const Bits<T> kCut = Exponent<T>::key(kNegligibleExponent<T>);
  int pixels_;
  Bits<T>* keys_;
  int32_t *order_, *tops_;
  Slot* slots_;
};

}  // namespace

template <class T>
void propagate_self_guided(Context& context, Shape shape, const int32_t* edges, double zeta,
                           T* values) {
  const int pixels = shape.pixels();
  int32_t* up = context.workspace.take<int32_t>(shape.batch * pixels);
  root_tree(context, shape, edges, up);
  Team<Refiner<T>>(context, shape.planes(), pixels).run([&](int64_t plane, Refiner<T>& refiner) {
    vectorised(context.isa, [&](auto) {
      Refiner<T>(refiner).refine(up + plane / shape.channels * pixels, inverse_square<T>(zeta),
                                 values + plane * pixels);
    });
  });
}

APRO_INSTANTIATE(propagate_self_guided);

}  // namespace apro::cpu
