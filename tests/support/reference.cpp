#include "tests/support/reference.h"

#include <cmath>

namespace reference
{

/* Uses the Cox-de Boor recurrence. */
double evaluate_bspline(double x, bool derivative)
{
    double basis[4];
    for (int i = 0; i < 4; i++)
        basis[i] = x >= i && x < i + 1;
    for (int degree = 1; degree <= (derivative ? 2 : 3); degree++)
        for (int i = 0; i + degree < 4; i++)
            basis[i] = ((x - i) * basis[i] + (i + degree + 1 - x) * basis[i + 1]) / degree;
    return derivative ? basis[0] - basis[1] : basis[0];
}

Row compute_row(const Columns &columns, std::array<double, 3> position, int axis, bool planar)
{
    Row row;
    for (int k = 0; k < (planar ? 16 : 64) && !(planar && axis == 2); k++) {
        std::array<int, 3> coordinates = {0, 0, 0};
        double entry = 1;
        for (int a = 0; a < (planar ? 2 : 3); a++) {
            coordinates[a] = static_cast<int>(std::floor(position[a])) + ((k >> (2 * a)) & 3);
            entry *= evaluate_bspline(position[a] - coordinates[a] + 3, a == axis);
        }
        row[columns.at(coordinates)] = entry;
    }
    return row;
}

Vector multiply(const Matrix &b, const Vector &x)
{
    Vector rows(b.size());
    for (size_t i = 0; i < b.size(); i++)
        for (const auto &[column, entry] : b[i])
            rows[i] += entry * x.at(column);
    return rows;
}

Vector multiply_transposed(const Matrix &b, const Vector &rows, size_t columns)
{
    Vector y(columns);
    for (size_t i = 0; i < b.size(); i++)
        for (const auto &[column, entry] : b[i])
            y.at(column) += entry * rows[i];
    return y;
}

/* x = B^T (B B^T + damping W^-1)^-1 targets, by Gauss-Jordan elimination. */
Vector solve_least_squares(const Matrix &b, const Vector &weights, const Vector &targets,
                           double damping, size_t columns)
{
    const size_t count = b.size();
    std::vector<Vector> system;
    for (size_t i = 0; i < count; i++) {
        system.push_back(multiply(b, multiply_transposed({b[i]}, {1}, columns)));
        system[i][i] += damping / weights[i];
        system[i].push_back(targets[i]);
    }
    for (size_t pivot = 0; pivot < count; pivot++) {
        for (size_t i = 0; i < count; i++) {
            const double factor = i == pivot ? 0 : system[i][pivot] / system[pivot][pivot];
            for (size_t j = pivot; j <= count; j++)
                system[i][j] -= factor * system[pivot][j];
        }
    }
    Vector multipliers(count);
    for (size_t i = 0; i < count; i++)
        multipliers[i] = system[i][count] / system[i][i];
    return multiply_transposed(b, multipliers, columns);
}

} // namespace reference
