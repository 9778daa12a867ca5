// The second global pass, in which every channel orders the tree's edges for itself.
//
// In a rooted tree, an edge is named by its lower pixel. Until that edge is merged, the pixel is
// the top of its set, so a merge needs one search, not two, and the top holds the set's sums.
#include "common/instantiate.h"
#include "cpu/parallel.h"
#include "cpu/radix_sort.h"
#include "cpu/simd.h"

namespace apro::cpu {
namespace {

// Sort keys for the exponent t of an affinity exp(-t).
template <class T>
struct Exponent {
  static constexpr int kBits = 63;
  static uint64_t key(T t) { return magnitude_bits(t); }
  static T value(uint64_t key) { return bit_cast<T>(key); }
};

// Fixed point takes two radix passes instead of three, and moves an affinity by under 4e-6 of it.
template <>
struct Exponent<float> {
  static constexpr int kBits = 22;
  static constexpr float kSteps = (1 << kBits) / kNegligibleExponent<float>;
  static uint32_t key(float t) { return static_cast<int32_t>(t * kSteps + 0.5f); }
  static float value(uint32_t key) { return static_cast<float>(static_cast<int32_t>(key)) / kSteps; }
};

template <class T>
class Refiner {
 public:
  Refiner(Workspace& workspace, int pixels)
      : pixels_(pixels),
        items_(workspace.take<Item>(pixels)),
        spare_(workspace.take<Item>(pixels)),
        links_(workspace.take<int32_t>(pixels)),
        tops_(workspace.take<int32_t>(pixels)),
        sums_(workspace.take<Sum>(pixels)) {}

  void refine(const int32_t* up, T scale, T* values) {
    if (!all_finite(values, pixels_)) return std::fill(values, values + pixels_, kNaN<T>);
    const int count = list_edges(up, scale, values);
    Item* sorted = radix_sort<Exponent<T>::kBits>(items_, spare_, count);
    Pair* gifts = reinterpret_cast<Pair*>(sorted == items_ ? spare_ : items_);
    for (int m = 0; m < count; ++m)
      sorted[m].key = bit_cast<Bits<T>>(exp_negative(Exponent<T>::value(sorted[m].key)));

    for (int p = 0; p < pixels_; ++p) links_[p] = ~up[p], sums_[p] = Sum{values[p], 1};
    merge_up(sorted, count, gifts);
    for (int p = 0; p < pixels_; ++p)
      if (links_[p] < 0) sums_[p] = Sum{0, 0};
    share_down(sorted, count, gifts);
    for (int p = 0; p < pixels_; ++p)
      values[p] = static_cast<T>(values[p] + sums_[p][0]) / static_cast<T>(1 + sums_[p][1]);
  }

 private:
  using Item = Keyed<Bits<T>>;
  using Sum = Vector<double, 16>;  // of the values, and of ones
  struct [[gnu::may_alias]] Pair { T value, count; };
  static_assert(sizeof(Pair) == sizeof(Item));

  // The edges whose affinity matters.
  int list_edges(const int32_t* up, T scale, const T* values) {
    const int pixels = pixels_;
    const T limit = kNegligibleExponent<T>;
    Item* all = spare_;
    for (int p = 0; p < pixels; ++p) {
      const T step = values[p] - values[up[p]], t = step * step * scale;
      all[p] = {Exponent<T>::key(t < limit ? t : limit), p};
    }
    int count = 0;
    for (int p = 1; p < pixels; ++p) {
      items_[count] = all[p];
      count += all[p].key < Exponent<T>::key(limit);
    }
    return count;
  }

  int find(int pixel) {
    for (int next; (next = links_[pixel]) >= 0;) {
      const int beyond = links_[next];
      if (beyond < 0) return next;
      pixel = links_[pixel] = beyond;
    }
    return pixel;
  }

  // Notes what the upper set gives to the lower, whose own sums stay at its top. The lower top's
  // link is rewritten by later searches, so the upper top is kept in `tops`.
  void merge_up(const Item* sorted, int count, Pair* gifts) {
    for (int m = 0; m < count; ++m) {
      const int lower = sorted[m].index;
      tops_[m] = links_[lower] = find(~links_[lower]);
    }
    for (int m = 0; m < count; ++m) {
      const Sum upper = sums_[tops_[m]];
      gifts[m] = {static_cast<T>(upper[0]), static_cast<T>(upper[1])};
      sums_[tops_[m]] = upper + sums_[sorted[m].index];
    }
  }

  // Undoes the merges. A top then holds what its set has received from outside.
  void share_down(const Item* sorted, int count, const Pair* gifts) {
    for (int m = count - 1; m >= 0; --m) {
      const double affinity = bit_cast<T>(sorted[m].key);
      Sum &lower = sums_[sorted[m].index], &upper = sums_[tops_[m]];
      const Sum received = upper;
      upper = received + affinity * lower;
      lower = received + affinity * Sum{gifts[m].value, gifts[m].count};
    }
  }

  int pixels_;
  Item *items_, *spare_;
  int32_t* links_;  // the union-find; a top holds the complement of the pixel above it
  int32_t* tops_;
  Sum* sums_;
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
