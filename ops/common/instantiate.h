#pragma once

#include "common/types.h"

// Compiles a kernel of kernels.inc for both precisions.
#define APRO_INSTANTIATE(kernel)                  \
  template decltype(kernel<float>) kernel<float>; \
  template decltype(kernel<double>) kernel<double>
