#include <benchmark/benchmark.h>

#include <cstdlib>
#include <iostream>

#include "runtime/runtime.hpp"
#include "runtime/selection.hpp"

int main(int count, char** arguments) try {
  using namespace ranktwo;
  benchmark::Initialize(&count, arguments);
  if (benchmark::ReportUnrecognizedArguments(count, arguments)) return 2;
  if (const char* name = std::getenv("RANKTWO_KERNELS"); name && *name) select_kernels(name);

  std::size_t matched = 0;
  Runtime::acquire()->run([&] {
    benchmark::AddCustomContext("execution_space", Runtime::execution_space());
    benchmark::AddCustomContext("kernels", selected_kernels());
    benchmark::AddCustomContext("threads", std::to_string(Runtime::threads()));
    matched = benchmark::RunSpecifiedBenchmarks();
  });
  Runtime::release();
  benchmark::Shutdown();
  return matched > 0 ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << "ranktwo_micro: " << error.what() << '\n';
  return 1;
}
