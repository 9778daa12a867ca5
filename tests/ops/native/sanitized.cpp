// Both backends under a sanitizer. They must also agree.
#include <cmath>
#include <cstdio>

#include "exercise.h"

template <class T>
bool agree(apro::Shape shape) {
  const auto just_run = [](const char*, auto run) { run(); };
  const auto device = exercise<T>(apro::cuda::Context{3, {}}, shape, just_run);
  for (apro::cpu::Isa isa : apro::cpu::supported_isas()) {
    const auto host = exercise<T>(apro::cpu::Context{3, isa, {}}, shape, just_run);
    for (size_t i = 0; i < host.size(); ++i)
      if (!(std::abs(host[i] - device[i]) < 1e-4)) return false;
  }
  return true;
}

int main() {
  for (apro::Shape shape : {apro::Shape{2, 9, 19, 37},
                            {1, 1, 1, 1},
                            {3, 1, 1, 70},
                            {1, 2, 33, 1},
                            {1, 13, 41, 21},
                            {2, 16, 1, 3}}) {
    if (!agree<float>(shape) || !agree<double>(shape)) {
      printf("the backends differ at %d x %d\n", shape.height, shape.width);
      return 1;
    }
  }
  puts("agreed");
}
