/* A double-precision reference implementation from the textbook definitions. It shares no code with
 * the library. */
#ifndef IPIA_TESTS_SUPPORT_REFERENCE_H
#define IPIA_TESTS_SUPPORT_REFERENCE_H

#include <array>
#include <cstddef>
#include <map>
#include <vector>

namespace reference
{

using Vector = std::vector<double>;
using Row = std::map<size_t, double>; /* column index -> entry */
using Matrix = std::vector<Row>;
using Columns = std::map<std::array<int, 3>, size_t>; /* grid coordinates -> column index */

/* Evaluates the cubic B-spline with the knots 0 to 4, or its derivative, at `x`. */
double evaluate_bspline(double x, bool derivative);

/* Returns the collocation row at `position`, in cells: for f if `axis` is -1, and otherwise for its
 * derivative along `axis`. */
Row compute_row(const Columns &columns, std::array<double, 3> position, int axis, bool planar);

Vector multiply(const Matrix &b, const Vector &x);
Vector multiply_transposed(const Matrix &b, const Vector &rows, size_t columns);

/* Returns the x that minimizes the weighted sum of squares of b x - targets, plus damping |x|^2. As
 * `damping` tends to 0, x tends to the pseudo-inverse solution. */
Vector solve_least_squares(const Matrix &b, const Vector &weights, const Vector &targets,
                           double damping, size_t columns);

} // namespace reference

#endif
