// Global propagation over a tree that all channels share.
#include <thread>

#include "common/instantiate.h"
#include "cpu/chains.h"
#include "cpu/lanes.h"
#include "cpu/parallel.h"

namespace apro::cpu {
namespace {

constexpr int kAhead = 24;

template <class T, int kLanes, int kVectorBytes>
class Sweeper {
 public:
  Sweeper(Chains<T> chains, T* sums) : chains_(chains), sums_(sums) {}

  void propagate(LaneBlock<T, kLanes> block, const T* pred, T* out) const {
    const int pixels = chains_.pixels;
    const auto slot_of = [&](int p) {
      __builtin_prefetch(slot(chains_.slots[std::min(p + kAhead, pixels - 1)]));
      return slot(chains_.slots[p]);
    };
    const bool finite = block.template read<kVectorBytes>(pred, 0, pixels, slot_of);
    sweep_up();
    std::fill_n(slot(Chains<T>::kNowhere), kLanes, T{0});
    sweep_down();
    block.template write<kVectorBytes>(out, 0, pixels, slot_of, [&](int64_t at, int p, auto sum) {
      using V = decltype(sum);
      block.prefetch(pred + at);
      return (sum + load<V>(chains_.own_shares + p) * load<V>(pred + at)) *
             load<V>(chains_.scales + p);
    });
    if (!finite || !chains_.finite) block.spoil(pred, !chains_.finite, 0, pixels, out);
  }

 private:
  // A chain can be as long as the image is large, which a running sum in float cannot bear. Few
  // chains lie above a pixel, so what passes between them can be rounded.
  static constexpr int kWidth = std::min<int>(kLanes, kVectorBytes / sizeof(double));
  static constexpr int kParts = kLanes / kWidth;
  using Wide = Vector<double, kWidth * sizeof(double)>;
  using Narrow = Vector<T, kWidth * sizeof(T)>;

  T* slot(int64_t index) const { return sums_ + index * kLanes; }

  static Wide widened(const T* values) {
    Wide wide;
    for (int i = 0; i < kWidth; ++i) wide[i] = values[i];
    return wide;
  }

  // Each slot becomes the sum of the pixels below it.
  void sweep_up() const {
    Wide sum[kParts] = {};
    double carry = 0;
    for (int i = Chains<T>::kNowhere + 1; i < chains_.end; ++i) {
      __builtin_prefetch(slot(chains_.steps[std::min(i + kAhead, chains_.end - 1)].target));
      const auto step = chains_.steps[i];
      for (int part = 0, lane = 0; part < kParts; ++part, lane += kWidth) {
        sum[part] = sum[part] * carry + widened(slot(i) + lane);
        const Narrow rounded = __builtin_convertvector(sum[part], Narrow);
        store(slot(i) + lane, rounded);
        store(slot(step.target) + lane, rounded);
      }
      carry = step.carry;
    }
  }

  // Each slot becomes the sum of share * sum over its merge and that merge's ancestors.
  void sweep_down() const {
    Wide sum[kParts] = {};
    for (int i = chains_.end - 1; i > Chains<T>::kNowhere; --i) {
      __builtin_prefetch(slot(chains_.steps[std::max(i - kAhead, 0)].target));
      const auto step = chains_.steps[i];
      for (int part = 0, lane = 0; part < kParts; ++part, lane += kWidth) {
        T gain[kWidth];
        store(gain,
              load<Narrow>(slot(step.target) + lane) + step.share * load<Narrow>(slot(i) + lane));
        sum[part] = sum[part] * double{step.carry} + widened(gain);
        store(slot(i) + lane, __builtin_convertvector(sum[part], Narrow));
      }
    }
  }

  Chains<T> chains_;
  T* sums_;
};

// The first block of each image lays out its chains, and the others wait for that awake. A thread
// that slept meanwhile would take as long to wake as to sweep a block.
template <int kLanes, class T>
void sweep_blocks(Context& context, Shape shape, Tree<T> tree, const T* pred, T scale, T* out) {
  using Block = LaneBlock<T, kLanes>;
  using Node = typename Chains<T>::Node;
  std::vector<Chains<T>> chains;
  for (int64_t image = 0; image < shape.batch; ++image)
    chains.emplace_back(context.workspace, shape);
  std::vector<std::atomic<bool>> filled(shape.batch);

  const int64_t tasks = Block::count(shape), per_image = ceil_div(shape.channels, kLanes);
  const size_t size = std::max(sizeof(T) * kLanes * Chains<T>::most_slots(shape.pixels()),
                               sizeof(Node) * shape.pixels());
  Team<Buffer<std::byte>>(context, tasks, size).run([&](int64_t task, auto scratch) {
    // Tasks start in order, so each first block is under way before any waits for it.
    const int64_t image = task % shape.batch, block = task / shape.batch;
    if (block == 0) {
      vectorised(context.isa, [&](auto) {
        chains[image].fill(tree.image(shape, image), scale, reinterpret_cast<Node*>(scratch.data));
      });
      filled[image] = true;
    }
    while (!filled[image]) std::this_thread::yield();
    vectorised(context.isa, [&](auto bytes) {
      Sweeper<T, kLanes, bytes>(chains[image], reinterpret_cast<T*>(scratch.data))
          .propagate(Block(shape, image * per_image + block), pred, out);
    });
  });
}

}  // namespace

template <class T>
void propagate_tree(Context& context, Shape shape, Tree<T> tree, const T* pred, double zeta,
                    T* out) {
  // Half a cache line a pixel is the fastest. Few channels get less, to save memory.
  constexpr int kFew = 16 / sizeof(T);
  const T scale = inverse_square<T>(zeta);
  if (shape.channels <= 2)
    sweep_blocks<2>(context, shape, tree, pred, scale, out);
  else if (shape.channels <= kFew)
    sweep_blocks<kFew>(context, shape, tree, pred, scale, out);
  else
    sweep_blocks<2 * kFew>(context, shape, tree, pred, scale, out);
}

APRO_INSTANTIATE(propagate_tree);

}  // namespace apro::cpu
