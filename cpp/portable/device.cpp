#include "portable/device.hpp"

namespace ranktwo::portable {
namespace {

// Strides of an array indexed by (batch, sample, row).
struct Strides {
  Index batch, sample, row;
};

void copy_rows(const Space& space, const Extents& extents, Index rows, const double* source,
               Strides from, double* target, Strides to) {
  const Index samples = extents.samples;
  Kokkos::parallel_for(
      "ranktwo::portable::copy", Range(space, 0, extents.trajectories() * rows),
      KOKKOS_LAMBDA(Index i) {
        const Index sample = i % samples, row = i / samples % rows, batch = i / samples / rows;
        target[batch * to.batch + sample * to.sample + row * to.row] =
            source[batch * from.batch + sample * from.sample + row * from.row];
      });
}

void to_host(const Space& space, const Array<double>& array, double* values) {
  using HostArray = Kokkos::View<double*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>;
  space.fence();
  Kokkos::deep_copy(HostArray(values, array.extent(0)), array);
}

}  // namespace

DeviceStepper::DeviceStepper(const Extents& sizes, Index extra_rows, Index input_row,
                             Index output_row)
    : Stepper(sizes),
      space(),
      batch_size((sizes.rows + extra_rows) * sizes.samples),
      input_row_(input_row),
      output_row_(output_row),
      state_("ranktwo::portable::state", sizes.batches * batch_size) {}

void DeviceStepper::advance(const Chunk& chunk) {
  const Index steps = chunk.steps, records = chunk.records(), recorded = extents.outputs * records;
  const Index of_batch = extents.samples * extents.inputs * steps;
  const Index batches = chunk.inputs_by_batch ? extents.batches : 1;
  const auto inputs =
      to_device("ranktwo::portable::inputs", Span<double>(chunk.inputs, batches * of_batch));
  const Array<double> outputs("ranktwo::portable::outputs", extents.trajectories() * recorded);
  const Strides state{batch_size, 1, extents.samples};
  for (Index number = 0; number < steps; ++number) {
    copy_rows(space, extents, extents.inputs, inputs.data() + number,
              {batches > 1 ? of_batch : 0, extents.inputs * steps, steps}, row(input_row_), state);
    step();
    if (const Index record = chunk.record(number); record >= 0) {
      compute_outputs();
      copy_rows(space, extents, extents.outputs, row(output_row_), state, outputs.data() + record,
                {extents.samples * recorded, recorded, records});
    }
  }
  to_host(space, outputs, chunk.outputs);
}

void DeviceStepper::read(Index first, Index count, double* values) {
  const Array<double> staged("ranktwo::portable::read", extents.trajectories() * count);
  copy_rows(space, extents, count, row(first), {batch_size, 1, extents.samples}, staged.data(),
            {extents.samples * count, count, 1});
  to_host(space, staged, values);
}

void DeviceStepper::write(Index first, Index count, const double* values) {
  const auto staged =
      to_device("ranktwo::portable::write", Span<double>(values, extents.trajectories() * count));
  copy_rows(space, extents, count, staged.data(), {extents.samples * count, count, 1}, row(first),
            {batch_size, 1, extents.samples});
  space.fence();
}

}  // namespace ranktwo::portable
