#pragma once

#include <cstdint>

namespace apro::cpu {

// The root of a union-find in which roots link to themselves. It shortens the path that it walks.
// Hops come in threes, needed or not: they cost less than the mispredicted branches of single ones.
inline int find_root(int32_t* links, int node) {
  for (;;) {
    const int first = links[node], second = links[first], third = links[second];
    links[node] = third;
    if (third == second) return third;
    node = third;
  }
}

}  // namespace apro::cpu
