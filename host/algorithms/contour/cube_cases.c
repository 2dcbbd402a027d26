/* Generates the case table of marching cubes. On each cube face, a segment cuts off each run of
 * inside corners. That depends only on the face, so two cubes agree on their shared face. The
 * segments form loops, and each loop is triangulated. */
#include "host/algorithms/contour/cube_cases.h"

#include <pthread.h>

enum { EDGE_INDEX_COUNT = 24, MAX_LOOP_LENGTH = 12, NO_EDGE = -1 };

static cube_case cases[256];
static pthread_once_t cases_once = PTHREAD_ONCE_INIT;

static int get_cube_edge(int a, int b)
{
    return 8 * find_lowest_bit((uint64_t)(a ^ b)) + (a & b);
}

/* Returns the k-th corner of a face, counterclockwise as seen from outside the cube. */
static int get_face_corner(int face, int k)
{
    const int axis = face / 2, is_upper = face % 2, step = (is_upper ? k : 4 - k) & 3;
    const int u = step == 1 || step == 2, v = step >= 2;
    return is_upper << axis | u << (axis + 1) % 3 | v << (axis + 2) % 3;
}

static void link_face(int inside_mask, int face, int next[EDGE_INDEX_COUNT])
{
    for (int k = 0; k < 4; k++) {
        if ((inside_mask >> get_face_corner(face, k)) & 1 ||
            !((inside_mask >> get_face_corner(face, k + 1)) & 1))
            continue;
        int last = k + 1;
        while ((inside_mask >> get_face_corner(face, last + 1)) & 1)
            last++;
        next[get_cube_edge(get_face_corner(face, k), get_face_corner(face, k + 1))] =
            get_cube_edge(get_face_corner(face, last), get_face_corner(face, last + 1));
    }
}

/* Returns the squared length of the diagonal between the midpoints of edges a and b, since short
 * diagonals give good triangles. A diagonal within a cube face gets a prohibitive cost: the
 * adjacent cube might use it too, and the edge would then have four triangles. */
static int compute_diagonal_cost(int a, int b)
{
    int cost = 0;
    for (int axis = 0; axis < 3; axis++) {
        const int from = a / 8 == axis ? 1 : 2 * ((a >> axis) & 1);
        const int to = b / 8 == axis ? 1 : 2 * ((b >> axis) & 1);
        cost += from == to && from != 1 ? 1000 : (from - to) * (from - to);
    }
    return cost;
}

/* Minimum-weight triangulation of a polygon, by dynamic programming. */
static void triangulate_loop(const int *loop, int length, cube_case *result)
{
    /* cost[i][j] is that of the best triangulation of loop[i..j], whose triangle on the edge (i, j)
     * has the vertex apex[i][j]. */
    int cost[MAX_LOOP_LENGTH][MAX_LOOP_LENGTH] = {{0}},
        apex[MAX_LOOP_LENGTH][MAX_LOOP_LENGTH] = {{0}};
    for (int span = 2; span < length; span++) {
        for (int i = 0, j = span; j < length; i++, j++) {
            int best = i + 1;
            for (int k = i + 2; k < j; k++)
                if (cost[i][k] + cost[k][j] < cost[i][best] + cost[best][j])
                    best = k;
            apex[i][j] = best;
            cost[i][j] = cost[i][best] + cost[best][j] + compute_diagonal_cost(loop[i], loop[j]);
        }
    }
    int pending[2 * MAX_LOOP_LENGTH][2] = {{0, length - 1}};
    for (int count = 1; count > 0;) {
        count--;
        const int i = pending[count][0], j = pending[count][1], k = apex[i][j];
        if (j - i < 2)
            continue;
        uint8_t *edge = &result->edges[(size_t)3 * result->triangle_count++];
        edge[0] = (uint8_t)loop[i];
        edge[1] = (uint8_t)loop[k];
        edge[2] = (uint8_t)loop[j];
        pending[count++][1] = k;
        pending[count][0] = k;
        pending[count++][1] = j;
    }
}

static void build_case(int inside_mask, cube_case *result)
{
    int next[EDGE_INDEX_COUNT];
    for (int edge = 0; edge < EDGE_INDEX_COUNT; edge++)
        next[edge] = NO_EDGE;
    for (int face = 0; face < 6; face++)
        link_face(inside_mask, face, next);
    for (int start = 0; start < EDGE_INDEX_COUNT; start++) {
        int loop[MAX_LOOP_LENGTH], length = 0;
        for (int edge = start; next[edge] != NO_EDGE; length++) {
            loop[length] = edge;
            edge = next[edge];
            next[loop[length]] = NO_EDGE;
        }
        if (length > 0)
            triangulate_loop(loop, length, result);
    }
}

static void build_cases(void)
{
    for (int inside_mask = 0; inside_mask < 256; inside_mask++)
        build_case(inside_mask, &cases[inside_mask]);
}

const cube_case *get_cube_cases(void)
{
    pthread_once(&cases_once, build_cases);
    return cases;
}
