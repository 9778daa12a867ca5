// apro_mm._ext. Arrays arrive as addresses, so nothing here depends on torch or its version.
// apro_mm.ops checks every argument first.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <tuple>

#include "cpu/kernels.h"
#include "cuda/kernels.h"

namespace py = pybind11;

namespace apro {
namespace {

// How an argument of a kernel is passed from Python.
template <class T>
struct Wire {
  using Type = T;
  static T read(T value) { return value; }
};

template <class T>
struct Wire<T*> {
  using Type = uintptr_t;
  static T* read(uintptr_t address) { return reinterpret_cast<T*>(address); }
};

template <>
struct Wire<Shape> {
  using Type = std::tuple<int64_t, int, int, int>;
  static Shape read(Type sizes) {
    const auto [batch, channels, height, width] = sizes;
    return {batch, channels, height, width};
  }
};

template <class T>
struct Wire<Tree<T>> {
  using Type = std::tuple<uintptr_t, uintptr_t, uintptr_t>;
  static Tree<T> read(Type arrays) {
    const auto [edges, costs, parents] = arrays;
    return {Wire<int32_t*>::read(edges), Wire<T*>::read(costs), Wire<int32_t*>::read(parents)};
  }
};

template <class Context, class... Args>
void bind(py::module_& module, const char* name, void (*kernel)(Context&, Args...)) {
  module.def(
      name,
      [kernel](Context& context, typename Wire<Args>::Type... args) {
        kernel(context, Wire<Args>::read(args)...);
      },
      py::call_guard<py::gil_scoped_release>());
}

template <class Context>
py::class_<Context> bind_context(py::module_& module) {
  return py::class_<Context>(module, "Context", py::module_local())
      .def("bytes_needed", [](Context& context) { return context.workspace.bytes_needed(); })
      .def("lend", [](Context& context, uintptr_t address, size_t bytes) {
        context.workspace.lend(address, bytes);
      });
}

#define APRO_BIND_KERNELS(backend, T, name)                                     \
  do {                                                                          \
    py::module_ kernels = module.def_submodule(name);                           \
    bind(kernels, "build_tree", &backend::build_tree<T>);                       \
    bind(kernels, "recost_tree", &backend::recost_tree<T>);                     \
    bind(kernels, "propagate_tree", &backend::propagate_tree<T>);               \
    bind(kernels, "propagate_self_guided", &backend::propagate_self_guided<T>); \
    bind(kernels, "propagate_window", &backend::propagate_window<T>);           \
    bind(kernels, "root_tree", &backend::root_tree);                            \
    bind(kernels, "sweep_tree", &backend::sweep_tree<T>);                       \
  } while (false)

void bind_cpu(py::module_ module) {
  py::enum_<cpu::Isa>(module, "Isa", py::module_local())
      .value("portable", cpu::Isa::portable)
      .value("avx2", cpu::Isa::avx2)
      .value("avx512", cpu::Isa::avx512);
  module.def("prefer_huge_pages", &cpu::prefer_huge_pages);
  module.def("supported_isas", &cpu::supported_isas);
  bind_context<cpu::Context>(module).def(py::init([](int threads, cpu::Isa isa) {
    return cpu::Context{threads, isa, {}};
  }));
  module.def("multiply_add", &cpu::multiply_add);
  APRO_BIND_KERNELS(cpu, float, "float32");
  APRO_BIND_KERNELS(cpu, double, "float64");
}

#ifdef APRO_CUDA_ARCHS
void bind_cuda(py::module_ module) {
  module.attr("archs") = APRO_CUDA_ARCHS;
  module.attr("toolkit") = APRO_CUDA_TOOLKIT;
  bind_context<cuda::Context>(module)
      .def(py::init([](uintptr_t stream) {
        return cuda::Context{stream, {}};
      }))
      .def_readonly("launches", &cuda::Context::launches);
  APRO_BIND_KERNELS(cuda, float, "float32");
  APRO_BIND_KERNELS(cuda, double, "float64");
}
#endif

}  // namespace
}  // namespace apro

PYBIND11_MODULE(_ext, module) {
#ifdef APRO_BUILD_NOTE
  module.attr("build_note") = APRO_BUILD_NOTE;  // what the build left out, and why
#endif
  apro::bind_cpu(module.def_submodule("cpu"));
#ifdef APRO_CUDA_ARCHS
  apro::bind_cuda(module.def_submodule("cuda"));
#endif
}
