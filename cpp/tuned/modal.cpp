// Independent oscillators, with the modes along the vector lanes and a sample per task.
#include "tuned/host.hpp"
#include "tuned/steppers.hpp"

namespace ranktwo::tuned {
namespace {

constexpr Index thread_grain = 65536;
constexpr Index sum_entries = 2048;  // partial output sums that stay in L1

Buffer<double> padded(const char* label, Span<double> values, Index modes, Index pitch) {
  Buffer<double> buffer(label, values.size / modes * pitch);
  for (Index row = 0; row < values.size / modes; ++row) {
    std::copy_n(values.data + row * modes, modes, &buffer[row * pitch]);
  }
  return buffer;
}

class ModalStepper : public Stepper {
 public:
  ModalStepper(const simd::Kernels& kernels, const ModalProblem& problem)
      : Stepper(extents_of(problem)),
        kernels_(kernels),
        modes_(problem.modes),
        pitch_(round_up(modes_, kernels.lanes * simd::modal_vectors)),
        sum_size_(std::max<Index>(extents.outputs, 1) * kernels.lanes),
        block_records_(std::max<Index>(sum_entries / sum_size_, 16)),
        rotation_(padded("ranktwo::modal::rotation", problem.rotation, modes_, pitch_)),
        loads_(padded("ranktwo::modal::loads", problem.loads, modes_, pitch_)),
        receivers_(padded("ranktwo::modal::receivers", problem.receivers, modes_, pitch_)),
        state_("ranktwo::modal::state", extents.samples * 2 * pitch_),
        sums_("ranktwo::modal::sums", team_.size() * block_records_ * sum_size_) {}

  void advance(const Chunk& chunk) override {
    team_.for_work(extents.samples * pitch_ * chunk.steps, thread_grain)
        .share("ranktwo::modal::samples", extents.samples,
               [&](Index member, Index first, Index last) {
                 for (Index sample = first; sample < last; ++sample) {
                   run(chunk, sample, &sums_[member * block_records_ * sum_size_]);
                 }
               });
  }

  void read(Index first, Index count, double* values) override {
    for (Index sample = 0; sample < extents.samples; ++sample) {
      for (Index row = first; row < first + count; ++row) *values++ = entry(sample, row);
    }
  }

  void write(Index first, Index count, const double* values) override {
    for (Index sample = 0; sample < extents.samples; ++sample) {
      for (Index row = first; row < first + count; ++row) entry(sample, row) = *values++;
    }
  }

 private:
  double& entry(Index sample, Index row) const {
    return state_[sample * 2 * pitch_ + (row < modes_ ? row : pitch_ + row - modes_)];
  }

  void run(const Chunk& chunk, Index sample, double* sums) const {
    const Index records = chunk.records(), lanes = kernels_.lanes;
    for (Index step = 0, record = 0; step < chunk.steps;) {
      const Index count = std::min(block_records_, records - record);
      const Index next = chunk.first + record * chunk.every;
      const Index end =
          record + count < records ? next + (count - 1) * chunk.every + 1 : chunk.steps;
      std::fill_n(sums, count * sum_size_, 0.0);
      kernels_.modal({pitch_, extents.inputs, extents.outputs, end - step, next - step, chunk.every,
                      chunk.steps, chunk.inputs + sample * extents.inputs * chunk.steps + step,
                      rotation_.data(), &loads_[sample * extents.inputs * pitch_],
                      receivers_.data(), &state_[sample * 2 * pitch_], sums});
      for (Index output = 0; output < extents.outputs; ++output) {
        double* to = chunk.outputs + (sample * extents.outputs + output) * records + record;
        for (Index i = 0; i < count; ++i) {
          const double* partial = sums + i * sum_size_ + output * lanes;
          to[i] = partial[0];
          for (Index lane = 1; lane < lanes; ++lane) to[i] += partial[lane];
        }
      }
      step = end;
      record += count;
    }
  }

  const simd::Kernels& kernels_;
  Team team_;
  Index modes_, pitch_, sum_size_, block_records_;
  Buffer<double> rotation_, loads_, receivers_, state_, sums_;
};

}  // namespace

std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const ModalProblem& problem) {
  return std::make_unique<ModalStepper>(kernels, problem);
}

}  // namespace ranktwo::tuned
