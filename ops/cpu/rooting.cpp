// Turning a tree's edges towards pixel 0.
#include "cpu/parallel.h"

namespace apro::cpu {

// Each pixel holds the XOR of its neighbours, which for a leaf is the one neighbour left.
void root_tree(Context& context, Shape shape, const int32_t* edges, int32_t* up) {
  const int pixels = shape.pixels();
  Team<Buffer<int32_t>>(context, shape.batch, pixels).run([=](int64_t image, auto scratch) {
    int32_t *degrees = scratch.data, *neighbours = up + image * pixels;
    std::fill_n(degrees, pixels, 0);
    std::fill_n(neighbours, pixels, 0);
    for (int m = 0; m < shape.merges(); ++m) {
      const int edge = edges[image * shape.merges() + m];
      const int a = shape.edge_start(edge), b = shape.edge_end(edge);
      ++degrees[a], ++degrees[b];
      neighbours[a] ^= b, neighbours[b] ^= a;
    }
    for (int p = 1; p < pixels; ++p) {
      for (int leaf = p; leaf != 0 && degrees[leaf] == 1; leaf = neighbours[leaf]) {
        degrees[leaf] = 0;
        --degrees[neighbours[leaf]];
        neighbours[neighbours[leaf]] ^= leaf;
      }
    }
  });
}

}  // namespace apro::cpu
