/* Runtime dispatch on the vector instruction sets that this processor supports. */
#include "kernels/cpu/cpu.h"

const backend_ops *get_cpu_backend(cpu_path path)
{
#ifdef NATIVE_OPS /* a native build has one path, which counts as CPU_PORTABLE */
    return path == CPU_PORTABLE ? &NATIVE_OPS : nullptr;
#else
#ifdef __x86_64__
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                      __builtin_cpu_supports("bmi2");
    const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") &&
                        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") &&
                        __builtin_cpu_supports("avx512bw");
    if (path == CPU_AVX512 && avx512)
        return &cpu_ops_avx512;
    if (path == CPU_AVX2 && avx2)
        return &cpu_ops_avx2;
#endif
    return path == CPU_PORTABLE ? &cpu_ops_portable : nullptr;
#endif
}
