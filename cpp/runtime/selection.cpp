#include "runtime/selection.hpp"

#include <Kokkos_Core.hpp>
#include <atomic>
#include <stdexcept>
#include <type_traits>

namespace ranktwo {
namespace {

struct Choice {
  std::string name;
  const simd::Kernels* kernels;
};

std::vector<Choice> detect() {
  std::vector<Choice> found;
#ifdef RANKTWO_X86_KERNELS
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (has_avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    found.push_back({"avx512", &simd::avx512});
  }
  if (has_avx2) found.push_back({"avx2", &simd::avx2});
#endif
  found.push_back({"generic", &simd::generic});
  constexpr bool on_host =
      std::is_same_v<Kokkos::DefaultExecutionSpace, Kokkos::DefaultHostExecutionSpace>;
  found.insert(on_host ? found.end() : found.begin(), {"portable", nullptr});
  return found;
}

const std::vector<Choice>& choices() {
  static const auto* const all = new std::vector<Choice>(detect());
  return *all;
}

std::atomic<std::size_t> selected{0};

}  // namespace

std::vector<std::string> available_kernels() {
  std::vector<std::string> names;
  for (const Choice& choice : choices()) names.push_back(choice.name);
  return names;
}

std::string selected_kernels() { return choices()[selected].name; }
const simd::Kernels* selected_simd() { return choices()[selected].kernels; }

const simd::Kernels& host_simd() {
  if (selected_simd()) return *selected_simd();
  return *choices()[choices()[0].kernels ? 0 : 1].kernels;
}

void select_kernels(const std::string& name) {
  std::string allowed;
  for (std::size_t i = 0; i < choices().size(); ++i) {
    if (choices()[i].name == name) {
      selected = i;
      return;
    }
    allowed += (i ? ", " : "") + choices()[i].name;
  }
  throw std::invalid_argument("kernels '" + name + "' cannot run here. Allowed: " + allowed);
}

}  // namespace ranktwo
