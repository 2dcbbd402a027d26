/* Rigid transforms. A quaternion is w, x, y, z. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_RIGID_H
#define IPIA_HOST_IO_IMPORT_POSES_RIGID_H

/* A 3 x 4 matrix that maps a frame's point p to rows * (p, 1). */
typedef struct frame_pose {
    double rows[3][4];
} frame_pose;

/* Converts a quaternion to a rotation matrix. A zero quaternion, which means no pose, gives the
 * identity. */
void quaternion_to_matrix(const double quaternion[4], double rotation[3][3]);

/* Normalizes the quaternion, and keeps the translation. */
void set_rotation(frame_pose *pose, const double quaternion[4]);
void get_quaternion(const frame_pose *pose, double quaternion[4]);

/* `weight` is 0 for a direction and 1 for a position. `vector` and `result` may be the same. */
static inline void apply_pose(const frame_pose *pose, const double vector[3], double weight,
                              double result[3])
{
    const double x = vector[0], y = vector[1], z = vector[2];
    for (int i = 0; i < 3; i++) {
        const double *row = pose->rows[i];
        result[i] = row[0] * x + row[1] * y + row[2] * z + row[3] * weight;
    }
}

frame_pose invert_pose(const frame_pose *pose);

/* The transform that applies `inner`, and then `outer`. */
frame_pose compose_poses(const frame_pose *outer, const frame_pose *inner);

/* Linear in the translation, and slerp along the shorter arc in the rotation. */
frame_pose interpolate_poses(const frame_pose *start, const frame_pose *end, double fraction);

double get_pose_distance(const frame_pose *a, const frame_pose *b);

#endif
