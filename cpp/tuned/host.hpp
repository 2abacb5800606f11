// Memory and threads of Kokkos's host space, as the tuned steppers use them.
#pragma once

#include <sys/mman.h>

#include <Kokkos_Core.hpp>
#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <new>
#include <string>

#ifdef RANKTWO_SANITIZE
#include <sanitizer/asan_interface.h>
#endif

#include "problems.hpp"
#include "runtime/flush_subnormals.hpp"
#include "runtime/runtime.hpp"

namespace ranktwo::tuned {

using HostSpace = Kokkos::DefaultHostExecutionSpace;

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

// Zeroed and aligned, with a margin on both sides, since BLIS loads one row ahead.
// Not a View: a View cannot be allocated in a child of fork.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  Buffer(const char* label, Index size) {
    constexpr std::size_t margin = 256, huge_page = 2 << 20;
    const std::size_t bytes = size * sizeof(T) + 2 * margin;
    const std::size_t alignment = bytes >= huge_page / 4 ? huge_page : 64;
    const std::size_t padded = round_up(bytes, alignment);
    try {
      memory_.reset(Kokkos::kokkos_malloc<Kokkos::HostSpace>(label, padded + alignment));
    } catch (const std::exception&) {
      throw std::bad_alloc();
    }
    const auto address = reinterpret_cast<std::intptr_t>(memory_.get());
    char* const start = reinterpret_cast<char*>(round_up(address, alignment));
#ifdef MADV_HUGEPAGE
    if (alignment == huge_page) madvise(start, padded, MADV_HUGEPAGE);
#endif
    std::fill_n(start, bytes, 0);
    data_ = reinterpret_cast<T*>(start + margin);
#ifdef RANKTWO_SANITIZE
    // The margins and the padding would hide an overrun by our own kernels.
    ASAN_POISON_MEMORY_REGION(memory_.get(), padded + alignment);
    ASAN_UNPOISON_MEMORY_REGION(data_, size * sizeof(T));
#endif
  }
  Buffer(const char* label, Span<T> values) : Buffer(label, values.size) {
    std::copy(values.begin(), values.end(), data_);
  }

  T* data() const { return data_; }
  T& operator[](Index i) const { return data_[i]; }

 private:
  struct Free {
    void operator()(void* memory) const { Kokkos::kokkos_free<Kokkos::HostSpace>(memory); }
  };
  std::unique_ptr<void, Free> memory_;
  T* data_ = nullptr;
};

// The threads that a stepper was built for; a team of one runs its loops in place.
class Team {
 public:
  explicit Team(Index size = Runtime::threads()) : size_(std::max<Index>(size, 1)) {}
  // As many threads as have at least `grain` of the work each.
  Team for_work(Index work, Index grain) const { return Team(std::min(size_, work / grain)); }
  Index size() const { return size_; }

  // body(member, first, last) on even, consecutive shares of [0, count).
  template <class Body>
  void share(const std::string& label, Index count, const Body& body) const {
    const Index members = std::min(size_, count);
    if (members <= 1) return body(Index{0}, Index{0}, count);
    const auto take_share = [&](Index member) {
      const FlushSubnormals flush;
      body(member, member * count / members, (member + 1) * count / members);
    };
    if (!Runtime::forked()) {
      return Kokkos::parallel_for(label, Kokkos::RangePolicy<HostSpace>(0, members), take_share);
    }
#ifdef KOKKOS_ENABLE_OPENMP
#pragma omp parallel for num_threads(Runtime::threads())
#endif
    for (Index member = 0; member < members; ++member) take_share(member);
  }

  // body(member, item) for each item, which goes to whichever member is free first.
  template <class Body>
  void deal(const std::string& label, Index count, const Body& body) const {
    std::atomic<Index> next{0};
    share(label, count, [&](Index member, Index, Index) {
      for (Index item = next++; item < count; item = next++) body(member, item);
    });
  }

 private:
  Index size_;
};

}  // namespace ranktwo::tuned
