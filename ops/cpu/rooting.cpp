// Turning a tree's edges towards pixel 0.
#include "cpu/parallel.h"

namespace apro::cpu {

// Peels off leaves. Each pixel holds the XOR of its neighbours, which for a leaf is the one left.
void root_tree(Context& context, Shape shape, const int32_t* edges, int32_t* up) {
  const int pixels = shape.pixels(), width = shape.width;
  Team<Buffer<int32_t>>(context, shape.batch, 3 * pixels + width)
      .run([=](int64_t image, auto scratch) {
        int32_t *degrees = scratch.data, *neighbours = up + image * pixels;
        int32_t *down = degrees + pixels + width, *across = down + pixels;
        std::fill(down - width, across + pixels, 0);
        for (int m = 0; m < pixels - 1; ++m) down[edges[image * (pixels - 1) + m]] = 1;
        for (int p = 0; p < pixels; ++p) {
          degrees[p] = down[p] + down[p - width] + across[p] + across[p - 1];
          neighbours[p] = ((p + width) & -down[p]) ^ ((p - width) & -down[p - width]) ^
                          ((p + 1) & -across[p]) ^ ((p - 1) & -across[p - 1]);
        }
        degrees[0] += 2;  // never a leaf

        int32_t *leaves = down, *end = leaves;
        for (int p = 1; p < pixels; ++p) *end = p, end += degrees[p] == 1;
        for (; leaves < end; ++leaves) {
          const int above = neighbours[*leaves];
          neighbours[above] ^= *leaves;
          *end = above, end += --degrees[above] == 1;
        }
      });
}

}  // namespace apro::cpu
