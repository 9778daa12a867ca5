// Links the real CUDA object, CUB included, against a runtime that only counts what it is asked.
// A call that is not defined here, such as cudaMalloc, fails the link.
#include <cuda_runtime_api.h>

#include <cstdio>

#include "exercise.h"

namespace {
const auto kStream = reinterpret_cast<cudaStream_t>(0x51);
int launches, waits, on_other_streams;
struct {
  dim3 grid, block;
  size_t shared;
  void* stream;
} pushed;

cudaError_t enqueue(cudaStream_t stream) {
  ++launches;
  on_other_streams += stream != kStream;
  return cudaSuccess;
}

cudaError_t wait() { return ++waits, cudaSuccess; }
}  // namespace

extern "C" {
cudaError_t __cudaLaunchKernel(cudaKernel_t, dim3, dim3, void**, size_t, cudaStream_t stream) {
  return enqueue(stream);
}
cudaError_t cudaLaunchKernel(const void*, dim3, dim3, void**, size_t, cudaStream_t stream) {
  return enqueue(stream);
}
cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t* config, const void*, void**) {
  return enqueue(config->stream);
}
cudaError_t cudaMemsetAsync(void*, int, size_t, cudaStream_t stream) { return enqueue(stream); }
cudaError_t cudaMemcpyAsync(void*, const void*, size_t, cudaMemcpyKind kind, cudaStream_t stream) {
  return kind == cudaMemcpyDeviceToHost ? wait() : enqueue(stream);
}
cudaError_t cudaMemcpy(void*, const void*, size_t, cudaMemcpyKind) { return wait(); }
cudaError_t cudaStreamSynchronize(cudaStream_t) { return wait(); }
cudaError_t cudaDeviceSynchronize() { return wait(); }

// The rest describes one sm_80 device.
cudaError_t cudaGetDeviceCount(int* count) { return *count = 1, cudaSuccess; }
cudaError_t cudaGetDevice(int* device) { return *device = 0, cudaSuccess; }
cudaError_t cudaSetDevice(int) { return cudaSuccess; }
cudaError_t cudaGetLastError() { return cudaSuccess; }
cudaError_t cudaPeekAtLastError() { return cudaSuccess; }
const char* cudaGetErrorString(cudaError_t) { return "error"; }
const char* cudaGetErrorName(cudaError_t) { return "error"; }
cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* attributes, const void*) {
  *attributes = {};
  attributes->ptxVersion = attributes->binaryVersion = 80;
  return cudaSuccess;
}
cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int) {
  *value = attribute == cudaDevAttrMaxGridDimX              ? 0x7fffffff
           : attribute == cudaDevAttrComputeCapabilityMinor ? 0
                                                            : 8;
  return cudaSuccess;
}
cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int* blocks, const void*, int,
                                                                   size_t, unsigned) {
  return *blocks = 4, cudaSuccess;
}
unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared, void* stream) {
  return pushed = {grid, block, shared, stream}, 0;
}
cudaError_t __cudaPopCallConfiguration(dim3* grid, dim3* block, size_t* shared, void** stream) {
  *grid = pushed.grid, *block = pushed.block, *shared = pushed.shared, *stream = pushed.stream;
  return cudaSuccess;
}
cudaError_t __cudaGetKernel(cudaKernel_t*, const void*) { return cudaSuccess; }
void** __cudaRegisterFatBinary(void*) { return nullptr; }
void __cudaRegisterFatBinaryEnd() {}
void __cudaUnregisterFatBinary() {}
void __cudaRegisterFunction() {}
void __cudaRegisterVar() {}
char __cudaInitModule() { return 0; }
}

// Arguments: channels and side. Prints a line for each kernel.
int main(int, char** arguments) {
  const apro::Shape shape{2, atoi(arguments[1]), atoi(arguments[2]), atoi(arguments[2])};
  exercise<float>(apro::cuda::Context{reinterpret_cast<uintptr_t>(kStream), {}}, shape,
                  [](const char* name, auto run) {
                    launches = waits = on_other_streams = 0;
                    run();
                    printf("%s %d %d %d\n", name, launches, waits, on_other_streams);
                  });
}
