#include "runtime/runtime.hpp"

#include <pthread.h>

#include <Kokkos_Core.hpp>
#include <atomic>
#include <cstdlib>
#include <stdexcept>
#include <utility>

#ifdef KOKKOS_ENABLE_OPENMP
#include <omp.h>
#endif

#include "runtime/flush_subnormals.hpp"

namespace ranktwo {
namespace {

std::atomic<int> limit{0}, pool_size{1}, device_slot{-1};
std::atomic<bool> is_forked{false};

struct Registry {
  std::mutex mutex;
  std::shared_ptr<Runtime> runtime;
  bool released = false;
};

// Never destroyed: its destructor could run after those of Kokkos's static objects.
Registry& registry() {
  static Registry* const instance = new Registry;
  return *instance;
}

void start_kokkos() {
  const int devices = device_count();
#ifdef KOKKOS_ENABLE_OPENMP
  if (limit > 0) omp_set_num_threads(limit);
#endif
  // Arguments are the one way to configure it that is the same from Kokkos 3 to 5.
  char name[] = "ranktwo", quiet[] = "--kokkos-disable-warnings";
  char* arguments[] = {name, quiet, nullptr, nullptr};
  int count = 2;
  std::string device = "--kokkos-device-id=";
  if (devices > 0 && device_slot >= 0 && !std::getenv("KOKKOS_DEVICE_ID")) {
    device += std::to_string(device_slot % devices);
    arguments[count++] = device.data();
  }
  Kokkos::initialize(count, arguments);
}

}  // namespace

std::shared_ptr<Runtime> Runtime::acquire() {
  Registry& shared = registry();
  const std::lock_guard lock(shared.mutex);
  if (shared.released) throw std::invalid_argument("the process is shutting down");
  if (shared.runtime) return shared.runtime;

  const auto runtime = std::make_shared<Runtime>();
  runtime->run([&] {
    if (!Kokkos::is_initialized()) {
      start_kokkos();
      runtime->owns_kokkos_ = true;
    }
    pool_size = Kokkos::DefaultHostExecutionSpace().concurrency();
  });
  pthread_atfork(nullptr, nullptr, [] {
    is_forked = true;
    limit = 0;
    new (&registry().mutex) std::mutex;  // the thread that held it does not exist after a fork
    if (registry().runtime) registry().runtime->forget_thread();
  });
  return shared.runtime = runtime;
}

void Runtime::release() {
  Registry& shared = registry();
  const std::lock_guard lock(shared.mutex);
  shared.released = true;
  if (!is_forked) shared.runtime.reset();
}

void Runtime::limit_threads(int count) { limit = count; }
int Runtime::thread_limit() { return limit; }
void Runtime::choose_device(int slot) { device_slot = slot; }
bool Runtime::forked() { return is_forked; }
std::string Runtime::execution_space() { return Kokkos::DefaultExecutionSpace::name(); }

int Runtime::threads() {
  const int wanted = limit;
#ifdef KOKKOS_ENABLE_OPENMP
  if (is_forked) return std::max(wanted, 1);
#else
  if (is_forked) return 1;
#endif
  return wanted > 0 ? std::min(wanted, pool_size.load()) : pool_size.load();
}

std::string Runtime::kokkos_version() {
  return std::to_string(KOKKOS_VERSION / 10000) + "." + std::to_string(KOKKOS_VERSION / 100 % 100) +
         "." + std::to_string(KOKKOS_VERSION % 100);
}

Runtime::Runtime() : thread_([this] { serve(); }) {}

Runtime::~Runtime() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  if (thread_.joinable()) thread_.join();
}

// After a fork, the child has neither the worker thread nor its callers. The old members are
// overwritten, since their destructors would wait for those threads.
void Runtime::forget_thread() {
  new (&turn_) std::mutex;
  new (&mutex_) std::mutex;
  new (&changed_) std::condition_variable;
  new (&thread_) std::thread;
  work_ = nullptr;
  failure_ = nullptr;
  owns_kokkos_ = false;
}

void Runtime::run(const std::function<void()>& work) {
  const std::lock_guard turn(turn_);
  // After a fork OpenMP hangs on a thread that had a team before, but serves a new one.
  if (!thread_.joinable()) thread_ = std::thread([this] { serve(); });
  std::unique_lock lock(mutex_);
  work_ = &work;
  changed_.notify_all();
  changed_.wait(lock, [this] { return work_ == nullptr; });
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Runtime::serve() {
  const FlushSubnormals flush;
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [this] { return work_ != nullptr || stopping_; });
    if (work_ == nullptr) break;
    try {
      (*work_)();
    } catch (const std::exception&) {
      failure_ = std::current_exception();
    }
    work_ = nullptr;
    changed_.notify_all();
  }
  if (owns_kokkos_) Kokkos::finalize();
}

}  // namespace ranktwo
