/* runtime.c emulates the thread's context. */
#ifndef IPIA_TESTS_EMULATION_PLATFORM_CONTEXT_CUH
#define IPIA_TESTS_EMULATION_PLATFORM_CONTEXT_CUH

#include "tests/emulation/emulation.h"

#endif
