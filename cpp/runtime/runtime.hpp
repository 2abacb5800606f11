// Kokkos lives on one thread of our own. Callers on any thread hand their work to it, in turn.
// That keeps launches on the thread that initialised Kokkos, as it demands, and leaves the
// caller's OpenMP settings and floating-point mode alone.
#pragma once

#include <condition_variable>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <thread>

#include "runtime/gpu.hpp"

namespace ranktwo {

class Runtime {
 public:
  // Starts Kokkos on first use, or throws NoDevice. Whoever holds Views must hold this too.
  static std::shared_ptr<Runtime> acquire();
  // Lets Kokkos be finalised once the last holder is gone. It cannot start again.
  static void release();

  // Sizes the thread pool or, once Kokkos has started, limits the threads used. 0 means no limit.
  static void limit_threads(int count);
  static int thread_limit();
  // The threads that kernels use. Call inside run.
  static int threads();
  // Before Kokkos starts: use GPU `slot` modulo the GPU count, unless KOKKOS_DEVICE_ID is set.
  static void choose_device(int slot);
  // Whether this process was forked after Kokkos started. A fork loses the thread pool, so host
  // kernels get their threads from OpenMP itself: one, or as many as limit_threads then asks for.
  static bool forked();
  static std::string execution_space();
  static std::string kokkos_version();

  Runtime();
  ~Runtime();
  void run(const std::function<void()>& work);

 private:
  void serve();
  void forget_thread();

  std::mutex turn_, mutex_;
  std::condition_variable changed_;
  const std::function<void()>* work_ = nullptr;
  std::exception_ptr failure_;
  bool stopping_ = false, owns_kokkos_ = false;
  std::thread thread_;
};

}  // namespace ranktwo
