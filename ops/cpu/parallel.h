// Spreading tasks over threads. One thread does the whole of a task, so no result depends on how
// many there are.
#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <vector>

#include "cpu/kernels.h"

namespace apro::cpu {

// Calls work(0) ... work(count - 1), side by side where it can.
void run_workers(int count, const std::function<void(int)>& work);

// Threads for a number of tasks, each thread with a Scratch(workspace, args...) of its own.
template <class Scratch>
class Team {
 public:
  template <class... Args>
  Team(Context& context, int64_t tasks, Args... args) : context_(context), tasks_(tasks) {
    const int64_t size = std::clamp<int64_t>(context.threads, 1, tasks);
    for (int i = 0; i < size; ++i) scratch_.emplace_back(context.workspace, args...);
  }

  // Calls body(task, scratch) for every task, unless the workspace is only being measured.
  template <class Body>
  void run(Body body) {
    if (context_.workspace.measuring()) return;
    std::atomic<int64_t> next{0};
    run_workers(static_cast<int>(scratch_.size()), [&](int worker) {
      for (int64_t task; (task = next++) < tasks_;) body(task, scratch_[worker]);
    });
  }

 private:
  Context& context_;
  int64_t tasks_;
  std::vector<Scratch> scratch_;
};

// A Scratch that is one array.
template <class T>
struct Buffer {
  T* data;
  Buffer(Workspace& workspace, int64_t count) : data(workspace.take<T>(count)) {}
};

}  // namespace apro::cpu
