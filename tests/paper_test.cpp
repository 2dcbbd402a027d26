/* The paper's method, planar curves, user-supplied constraints and field evaluation. */
#include "tests/support/backends.h"

namespace
{

class PaperMethod : public BackendTest
{
protected:
    PaperMethod()
    {
        options.method = IPIA_METHOD_PAPER;
        options.resolution = 30;
    }

    std::vector<std::vector<Vec>> compute_curves(const Cloud &cloud)
    {
        ipia_curves *curves = nullptr;
        throw_on_error(
            ipia_field_curves(fit_field(cloud, options, context).get(), nullptr, &curves));
        std::vector<std::vector<Vec>> polylines(ipia_curves_count(curves));
        for (size_t c = 0; c < polylines.size(); c++) {
            size_t count = 0;
            for (const double *xy = ipia_curves_polyline(curves, c, &count);
                 polylines[c].size() < count; xy += 2)
                polylines[c].push_back({xy[0], xy[1], 0});
        }
        ipia_curves_free(curves);
        return polylines;
    }
};

double evaluate_at(ipia_field *field, Vec position, Vec *gradient = nullptr)
{
    double value = 0;
    throw_on_error(
        ipia_field_evaluate(field, &position.x, 1, &value, gradient ? &gradient->x : nullptr));
    return value;
}

double compute_max_point_distance(const std::vector<Vec> &sources, const std::vector<Vec> &targets)
{
    double max_distance = 0;
    for (const Vec &a : sources) {
        double min_distance = INFINITY;
        for (const Vec &b : targets)
            min_distance = std::min(min_distance, length(a - b));
        max_distance = std::max(max_distance, min_distance);
    }
    return max_distance;
}

TEST_P(PaperMethod, TorusIsOneClosedComponentWithinQuarterCell)
{
    const Mesh mesh = compute_mesh(make_torus(101));
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 1");
    EXPECT_LT(mesh.compute_max_abs(compute_torus_distance), mesh.get_report_value("cell_size") / 4);
    EXPECT_GT(mesh.compute_volume(), 0);
}

TEST_P(PaperMethod, DefaultOptionsGiveNoSpuriousSheets)
{
    options.resolution = 0;
    for (const Cloud &cloud : {make_sphere(1000), make_sphere(4000).with_noise(0.008)}) {
        const Mesh mesh = compute_mesh(cloud);
        EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
        EXPECT_LT(mesh.compute_max_abs([](Vec position) { return length(position) - 1; }), 0.04);
    }
}

TEST_P(PaperMethod, FlowerIsOneClosedCurveWithinHalfCell)
{
    for (const int method : {IPIA_METHOD_PAPER, IPIA_METHOD_MULTILEVEL}) {
        options.method = method;
        const auto polylines = compute_curves(make_flower_curve(509));
        ASSERT_EQ(polylines.size(), 1U);
        EXPECT_TRUE(polylines[0].front() == polylines[0].back());
        EXPECT_LT(compute_max_point_distance(polylines[0], make_flower_curve(3000).points),
                  1.1 * 2.6 / 30 / 2);
        double area = 0;
        for (size_t i = 1; i < polylines[0].size(); i++)
            area += cross(polylines[0][i - 1], polylines[0][i]).z / 2;
        EXPECT_NEAR(area, M_PI * 1.045, 0.05);
    }
}

TEST_P(PaperMethod, HalfFlowerIsOneOpenCurve)
{
    const Cloud half =
        make_flower_curve(1000).filter_points([](Vec position) { return position.y > 0; });
    options.method = IPIA_METHOD_MULTILEVEL;
    options.resolution = 0;
    const auto polylines = compute_curves(half);
    ASSERT_EQ(polylines.size(), 1U);
    EXPECT_LT(compute_max_point_distance({polylines[0].front()}, {{1.3, 0, 0}}), 0.05);
    EXPECT_LT(compute_max_point_distance({polylines[0].back()}, {{-1.3, 0, 0}}), 0.05);
}

TEST_P(PaperMethod, FieldMatchesTargetsAtOffsetPoints)
{
    options.resolution = 12;
    options.sigma = 0.15;
    options.epsilon = 2;
    options.offsets = IPIA_OFFSETS_BOTH;
    const Handle<ipia_field> field = fit_field(make_sphere(800), options, context);
    for (const Vec &position : make_sphere(20).points)
        for (const double offset_sign : {-1, 0, 1})
            EXPECT_NEAR(evaluate_at(field.get(), (1 + 0.15 * offset_sign) * position),
                        2 * offset_sign, 0.2);
    EXPECT_EQ(evaluate_at(field.get(), {50, 0, 0}), 0);
}

TEST_P(PaperMethod, UserConstraintsReplaceOffsetPoints)
{
    std::vector<double> rows;
    for (const Vec &position : make_sphere(600).points)
        rows.insert(rows.end(), {1.1 * position.x, 1.1 * position.y, 1.1 * position.z, -0.5,
                                 0.9 * position.x, 0.9 * position.y, 0.9 * position.z, 0.5});
    options.resolution = 12;
    options.offsets = IPIA_OFFSETS_NONE;
    options.constraints = rows.data();
    options.constraint_count = rows.size() / 4;
    const Cloud cloud = make_sphere(600).without_normals();
    EXPECT_NEAR(evaluate_at(fit_field(cloud, options, context).get(), {0, 1.1, 0}), -0.5, 0.06);
    const Mesh mesh = compute_mesh(cloud);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume(), -4 * M_PI / 3, 0.15);
}

TEST_P(PaperMethod, EstimatesMissingNormals)
{
    options.resolution = 16;
    const Mesh mesh = compute_mesh(make_sphere(2000).without_normals());
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume(), 4 * M_PI / 3, 0.15);
}

TEST_P(PaperMethod, MultilevelFieldIsSignedDistanceNearSurface)
{
    options.method = IPIA_METHOD_MULTILEVEL;
    const Handle<ipia_field> field = fit_field(make_sphere(3000), options, context);
    for (const Vec &direction : make_sphere(10).points) {
        Vec gradient = {0, 0, 0};
        EXPECT_NEAR(evaluate_at(field.get(), 1.02 * direction, &gradient), 0.02, 0.003);
        EXPECT_LT(length(gradient - direction), 0.1);
        for (const double radius : {0.0, 0.5, 1.05, 1.5, 3.0}) {
            const Vec position = radius * direction, step = {1e-3, 0, 0};
            EXPECT_EQ(evaluate_at(field.get(), position, &gradient) > 0, radius > 1);
            EXPECT_NEAR((evaluate_at(field.get(), position + step) -
                         evaluate_at(field.get(), position - step)) /
                            2e-3,
                        gradient.x, 2e-3);
        }
    }
    EXPECT_GT(evaluate_at(field.get(), {1e200, 0, 0}), 0);
    EXPECT_TRUE(std::isnan(evaluate_at(field.get(), {NAN, 0, 0})));
}

INSTANTIATE_FOR_VARIANTS(PaperMethod,
                         mark_slow_variants(get_main_variants(), SlowVariants::emulated));

} // namespace
