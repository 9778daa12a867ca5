// Scratch memory that the caller lends to a kernel.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <stdexcept>

namespace apro {

// A kernel is called twice. With nothing lent it only measures what it would take.
class Workspace {
 public:
  static constexpr size_t kAlignment = 256;

  // Gives back, when it ends, all that was taken since it began.
  class Scope {
   public:
    explicit Scope(Workspace& owner) : owner_(owner), mark_(owner.used_) {}
    Scope(const Scope&) = delete;
    ~Scope() { owner_.used_ = mark_; }

   private:
    Workspace& owner_;
    size_t mark_;
  };

  bool measuring() const { return capacity_ == 0; }
  size_t bytes_needed() const { return peak_ + kAlignment; }

  void lend(uintptr_t address, size_t bytes) {
    base_ = aligned(address);
    capacity_ = bytes;
    used_ = 0;
  }

  template <class T>
  T* take(int64_t count) {
    const size_t offset = used_;
    used_ += aligned(count * sizeof(T));
    peak_ = std::max(peak_, used_);
    if (!measuring() && bytes_needed() > capacity_) throw std::logic_error("workspace too small");
    return reinterpret_cast<T*>(base_ + offset);
  }

 private:
  static uintptr_t aligned(uintptr_t n) { return (n + kAlignment - 1) / kAlignment * kAlignment; }

  uintptr_t base_ = 0;
  size_t capacity_ = 0, used_ = 0, peak_ = 0;
};

}  // namespace apro
