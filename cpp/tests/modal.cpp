#include "tests/naive.hpp"

namespace ranktwo::tests {
namespace {

Naive naive(const ModalProblem& p) {
  return {[=](Index, Index sample, const Values& inputs, Values& state) {
            for (Index mode = 0; mode < p.modes; ++mode) {
              double &v = state[mode], &s = state[p.modes + mode];
              for (Index i = 0; i < p.inputs; ++i) {
                v += p.loads[(sample * p.inputs + i) * p.modes + mode] * inputs[i];
              }
              v -= p.rotation[mode] * s;
              s += p.rotation[mode] * v;
            }
          },
          [=](Index, Values& state) {
            Values outputs(p.outputs);
            for (Index i = 0; i < p.outputs * p.modes; ++i) {
              outputs[i / p.modes] += p.receivers[i] * state[i % p.modes];
            }
            return outputs;
          }};
}

void check(Index modes, Index inputs, Index outputs, Index samples, const Scenario& scenario = {}) {
  SCOPED_TRACE(testing::Message() << modes << " modes, " << samples << " samples");
  Arrays arrays;
  const ModalProblem problem{modes,
                             inputs,
                             outputs,
                             samples,
                             arrays.between(modes, 0, 1),
                             arrays.reals(samples * inputs * modes),
                             arrays.reals(outputs * modes)};
  tests::check(problem, naive(problem), scenario);
}

TEST(Modal, AnyNumberOfModesAndSamples) {
  for (Index modes : {1, 9, 10, 11, 20, 39, 40, 41, 83}) check(modes, 2, 3, 2);
  for (Index samples : {1, 7, 17, 513}) check(43, 1, 2, samples);
}

TEST(Modal, MoreRecordsThanOneBlockHolds) {
  check(45, 1, 70, 3, {75, 3, 2});
  check(45, 1, 70, 1, {32, 0, 1});
  check(401, 1, 9, 5, {130, 0, 1, true});
}

TEST(Modal, WithoutOutputsOrRecords) {
  check(13, 3, 0, 2);
  check(13, 3, 2, 2, {4, 4, 1});
}

}  // namespace
}  // namespace ranktwo::tests
