#include "tuned/spectral_operator.hpp"

#include "tuned/element_tables.hpp"

namespace ranktwo::tuned {
namespace {

using simd::ElementForm;
using simd::SpectralTile;

constexpr int polar_degree = spectral_degree, polar_size = table_size(polar_degree);
constexpr char label[] = "ranktwo::spectral::coefficients";

bool can_assemble_all(const SpectralProblem& problem) {
  const double* D = problem.radial_derivative.data;
  for (int degree : problem.degrees) {
    if (!can_assemble(degree, D)) return false;
    D += table_size(degree);
  }
  for (Index start = 0; start < problem.polar_derivative.size; start += polar_size) {
    if (!can_assemble(polar_degree, &problem.polar_derivative[start])) return false;
  }
  return true;
}

}  // namespace

SpectralOperator::SpectralOperator(const SpectralProblem& problem, Index vector_lanes)
    : lanes(vector_lanes),
      rows(problem.rows),
      groups(group_of(problem.columns - 1) + 1),
      first_rows_{0},
      first_entries_{0},
      first_shares_{0},
      radial_entries_(label, problem.radial_derivative.size),
      polar_entries_(label, groups * polar_size * lanes) {
  for (Index element = 0; element < problem.degrees.size; ++element) {
    const int degree = problem.degrees[element];
    const int terms = problem.mechanisms() ? problem.relaxation.terms[element] : 0;
    first_rows_.push_back(first_rows_.back() + degree);
    first_entries_.push_back(first_entries_.back() + table_size(degree));
    first_shares_.push_back(first_shares_.back() + terms * degree);
  }
  first_rows_.push_back(rows);
  layered_ = !problem.relaxation.by_angle && set_up_layered(problem);
  if (!layered_) set_up_general(problem);
  radial_.push_back({ElementForm::plain, nullptr});
}

// In a layered material each field is a radial factor times a polar one. An element's mass,
// stiffness and derivative then make one matrix, which is the same all along the other direction.
bool SpectralOperator::set_up_layered(const SpectralProblem& problem) {
  const OuterProduct inverse_mass(problem.inverse_mass, problem.columns),
      radial(problem.radial_stiffness, problem.columns),
      polar(problem.polar_stiffness, problem.columns - 1);
  if (!(inverse_mass.holds && radial.holds && polar.holds && can_assemble_all(problem)))
    return false;

  row_inverse_mass_ = inverse_mass.by_row;
  row_stiffness_ = radial.by_row;
  for (Index element = 0; element < problem.degrees.size; ++element) {
    const auto table = assembled_radial(problem, element, first_shares_[element]);
    add_radial(ElementForm::assembled, table, first_entries_[element]);
  }
  for (Index group = 0; group < groups; ++group) {
    polar_.push_back({ElementForm::assembled, &polar_entries_[group * polar_size * lanes]});
  }
  for (Index element = 0; element < problem.columns / polar_degree; ++element) {
    const Index column = element * polar_degree;
    set_polar(element,
              assembled_table(polar_degree, &problem.polar_derivative[element * polar_size],
                              &inverse_mass.by_column[column], &polar.by_column[column]));
  }
  by_row_ = Buffer<double>(label, rows);
  for (Index row = 0; row < rows; ++row)
    by_row_[row] = inverse_mass.by_row[row] * polar.by_row[row];
  by_column_ = Buffer<double>(label, groups * polar_degree * lanes);
  for (Index column = 0; column < problem.columns; ++column) {
    const Index vector = group_of(column) * polar_degree + column % polar_degree;
    by_column_[vector * lanes + column / polar_degree % lanes] =
        inverse_mass.by_column[column] * radial.by_column[column];
  }
  return true;
}

std::vector<double> SpectralOperator::assembled_radial(const SpectralProblem& problem,
                                                       Index element, Index share) const {
  const int degree = problem.degrees[element];
  const Index row = first_rows_[element];
  std::vector<double> stiffness(&row_stiffness_[row], &row_stiffness_[row] + degree);
  for (int q = 0; q < degree && problem.mechanisms(); ++q) {
    stiffness[q] *= problem.radial_share(share + q, 0);
  }
  return assembled_table(degree, &problem.radial_derivative[first_entries_[element]],
                         &row_inverse_mass_[row], stiffness.data());
}

void SpectralOperator::set_up_general(const SpectralProblem& problem) {
  const auto table = [](ElementForm form, int degree, const double* D) {
    return form == ElementForm::folded ? folded_table(degree, D)
                                       : std::vector<double>(D, D + table_size(degree));
  };
  Index start = 0;
  for (int degree : problem.degrees) {
    const double* const D = &problem.radial_derivative[start];
    const ElementForm form = can_fold(degree, D) ? ElementForm::folded : ElementForm::plain;
    add_radial(form, table(form, degree, D), start);
    start += table_size(degree);
  }
  const auto derivative = [&](Index i) { return &problem.polar_derivative[i * polar_size]; };
  for (Index group = 0; group < groups; ++group) {
    const Index first = group * lanes;
    const Index last = std::min(first + lanes, problem.columns / polar_degree);
    ElementForm form = ElementForm::folded;
    for (Index i = first; i < last; ++i) {
      if (!can_fold(polar_degree, derivative(i))) form = ElementForm::plain;
    }
    for (Index i = first; i < last; ++i) set_polar(i, table(form, polar_degree, derivative(i)));
    // Away from the poles all groups have the same table, and one copy stays in the cache.
    const double* const entries = &polar_entries_[group * polar_size * lanes];
    const bool repeated =
        group > 0 && std::equal(entries, entries + polar_size * lanes, polar_.back().entries);
    polar_.push_back({form, repeated ? polar_.back().entries : entries});
  }

  by_node_ = Buffer<double>(label, groups * rows * coefficient_pitch());
  for (Index row = 0; row < rows; ++row) {
    const Index element = element_of(row);
    const Index share = first_shares_[element] + row - first_rows_[element];
    for (Index column = 0; column + 1 < problem.columns; column += polar_degree) {
      double* const to = &by_node_[place(row, column, SpectralTile::coefficient_vectors)];
      const Index node = row * problem.columns + column;
      for (int a = 0; a <= polar_degree; ++a) to[a * lanes] = -problem.inverse_mass[node + a];
      for (int a = 0; a < polar_degree; ++a) {
        to[(SpectralTile::polar_stiffness + a) * lanes] = problem.polar_stiffness[node - row + a];
        if (row + 1 == rows) continue;
        to[(SpectralTile::radial_stiffness + a) * lanes] =
            problem.radial_stiffness[node + a] *
            (problem.mechanisms() ? problem.radial_share(share, column + a) : 1.0);
      }
    }
  }
}

void SpectralOperator::add_radial(ElementForm form, const std::vector<double>& table, Index start) {
  std::copy(table.begin(), table.end(), &radial_entries_[start]);
  radial_.push_back({form, &radial_entries_[start]});
}

void SpectralOperator::set_polar(Index element, const std::vector<double>& table) {
  for (int i = 0; i < polar_size; ++i) {
    polar_entries_[(element / lanes * polar_size + i) * lanes + element % lanes] = table[i];
  }
}

}  // namespace ranktwo::tuned
