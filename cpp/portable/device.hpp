// The state stays on the device as (batch, row, sample). One thread takes one entry, with the
// samples, then the rows, on neighbouring threads, so that their accesses coalesce.
#pragma once

#include <Kokkos_Core.hpp>

#include "stepper.hpp"

namespace ranktwo::portable {

using Space = Kokkos::DefaultExecutionSpace;
using Range = Kokkos::RangePolicy<Space, Kokkos::IndexType<Index>>;

template <class T>
using Array = Kokkos::View<T*, Space::memory_space>;

template <class T>
Array<T> to_device(const std::string& label, Span<T> values) {
  const Array<T> array(label, values.size);
  using HostArray = Kokkos::View<const T*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>;
  Kokkos::deep_copy(array, HostArray(values.data, values.size));
  return array;
}

// A sparse stage on the device. It may also be given rows other than the workspace's.
struct DeviceStage {
  explicit DeviceStage(const SparseStage& stage);
  void apply(const Space& space, const double* source, double* target, Index samples) const;
  void apply(const Space& space, double* workspace, Index samples) const {
    apply(space, workspace + source_row * samples, workspace + target_row * samples, samples);
  }

  Array<int> starts, indices, targets;
  Array<double> values;
  Index rows, source_row, target_row;
  bool accumulate, ordered;
};

// Runs the time loop; inputs go up and outputs come down once per chunk.
class DeviceStepper : public Stepper {
 public:
  void advance(const Chunk& chunk) override;
  void read(Index first, Index count, double* values) override;
  void write(Index first, Index count, const double* values) override;

 protected:
  // `extra_rows` follow the state's own. Inputs and outputs live in the rows given.
  DeviceStepper(const Extents& sizes, Index extra_rows, Index input_row, Index output_row);
  virtual void step() = 0;
  virtual void compute_outputs() = 0;

  double* row(Index number) const { return state_.data() + number * extents.samples; }

  const Space space;
  const Index batch_size;

 private:
  Index input_row_, output_row_;
  Array<double> state_;
};

}  // namespace ranktwo::portable
