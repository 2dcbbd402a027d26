#include "host/io/import/poses/rigid.h"

#include <math.h>
#include <string.h>

void quaternion_to_matrix(const double quaternion[4], double rotation[3][3])
{
    const double squared_norm = quaternion[0] * quaternion[0] + quaternion[1] * quaternion[1] +
                                quaternion[2] * quaternion[2] + quaternion[3] * quaternion[3];
    const double scale = squared_norm > 0 ? 2 / squared_norm : 0, *v = quaternion + 1;
    for (int i = 0; i < 3; i++) {
        const int j = (i + 1) % 3, k = (i + 2) % 3;
        rotation[i][i] = 1 - scale * (v[j] * v[j] + v[k] * v[k]);
        rotation[i][j] = scale * (v[i] * v[j] - quaternion[0] * v[k]);
        rotation[i][k] = scale * (v[i] * v[k] + quaternion[0] * v[j]);
    }
}

void set_rotation(frame_pose *pose, const double quaternion[4])
{
    double matrix[3][3];
    quaternion_to_matrix(quaternion, matrix);
    for (int i = 0; i < 3; i++)
        memcpy(pose->rows[i], matrix[i], sizeof matrix[i]);
}

/* Shepperd's method: takes the row of 4 q q^T that has the largest diagonal entry. */
void get_quaternion(const frame_pose *pose, double quaternion[4])
{
    const double (*m)[4] = pose->rows;
    const double trace = m[0][0] + m[1][1] + m[2][2];
    double products[4][4] = {{1 + trace}};
    int largest = 0;
    for (int i = 0; i < 3; i++) {
        const int j = (i + 1) % 3, k = (i + 2) % 3;
        products[0][1 + i] = products[1 + i][0] = m[k][j] - m[j][k];
        products[1 + i][1 + j] = products[1 + j][1 + i] = m[i][j] + m[j][i];
        products[1 + i][1 + i] = 1 + 2 * m[i][i] - trace;
        largest = products[1 + i][1 + i] > products[largest][largest] ? 1 + i : largest;
    }
    for (int k = 0; k < 4; k++)
        quaternion[k] = products[largest][k] / (2 * sqrt(products[largest][largest]));
}

frame_pose invert_pose(const frame_pose *pose)
{
    frame_pose inverse = {};
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            inverse.rows[i][j] = pose->rows[j][i];
            inverse.rows[i][3] -= pose->rows[j][i] * pose->rows[j][3];
        }
    }
    return inverse;
}

frame_pose compose_poses(const frame_pose *outer, const frame_pose *inner)
{
    frame_pose product;
    for (int j = 0; j < 4; j++) {
        double column[3] = {inner->rows[0][j], inner->rows[1][j], inner->rows[2][j]};
        apply_pose(outer, column, j == 3, column);
        for (int i = 0; i < 3; i++)
            product.rows[i][j] = column[i];
    }
    return product;
}

frame_pose interpolate_poses(const frame_pose *start, const frame_pose *end, double fraction)
{
    double a[4], b[4], cosine = 0;
    get_quaternion(start, a);
    get_quaternion(end, b);
    for (int k = 0; k < 4; k++)
        cosine += a[k] * b[k];
    /* set_rotation normalizes, so the weights need no division by the sine of the angle. */
    const double angle = fmax(acos(fmin(fabs(cosine), 1)), 1e-9);
    for (int k = 0; k < 4; k++)
        a[k] =
            sin((1 - fraction) * angle) * a[k] + sin(fraction * angle) * copysign(1, cosine) * b[k];
    frame_pose result;
    set_rotation(&result, a);
    for (int i = 0; i < 3; i++)
        result.rows[i][3] = start->rows[i][3] + fraction * (end->rows[i][3] - start->rows[i][3]);
    return result;
}

double get_pose_distance(const frame_pose *a, const frame_pose *b)
{
    return hypot(hypot(a->rows[0][3] - b->rows[0][3], a->rows[1][3] - b->rows[1][3]),
                 a->rows[2][3] - b->rows[2][3]);
}
