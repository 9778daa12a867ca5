// The one unit of the CUDA backend. APRO_EXECUTOR lets the tests compile it for the host.
#ifndef APRO_EXECUTOR
#define APRO_EXECUTOR "cuda/executor.h"
#endif
#include APRO_EXECUTOR

#include "common/instantiate.h"
#include "cuda/filter.h"
#include "cuda/global.h"
#include "cuda/local.h"
#include "cuda/rooting.h"
#include "cuda/tree.h"

namespace apro::cuda {

APRO_INSTANTIATE(build_tree);
APRO_INSTANTIATE(recost_tree);
APRO_INSTANTIATE(propagate_tree);
APRO_INSTANTIATE(propagate_self_guided);
APRO_INSTANTIATE(propagate_window);
APRO_INSTANTIATE(sweep_tree);

}  // namespace apro::cuda
