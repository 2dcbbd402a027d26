/* cuSPARSE consists of the mocks in sparse.c, and the toolkit's own functions that take no handle.
 */
#ifndef IPIA_TESTS_EMULATION_PLATFORM_LIBRARY_CUH
#define IPIA_TESTS_EMULATION_PLATFORM_LIBRARY_CUH

#include "tests/emulation/emulation.h"

constexpr int sparse_location_count = 1;

inline void *open_sparse_library(int /*place*/)
{
    if (emulation.sparse_minor < 0)
        return nullptr;
    add_sparse_references(1);
    return &emulation;
}

inline void close_sparse_library(void * /*library*/)
{
    add_sparse_references(-1);
}

#define FIND_SPARSE(library, name)                                                                 \
    ((library) ? &::name : nullptr) /* NOLINT(bugprone-macro-parentheses) */

#endif
