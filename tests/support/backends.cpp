#include "tests/support/backends.h"

#include "tests/emulation/emulation.h"

#include <unistd.h>

extern "C" const backend_ops cpu_ops_imitated;

namespace
{

template <cpu_path Path>
const backend_ops *get_cpu_ops()
{
    return get_cpu_backend(Path);
}

const backend_ops *get_imitated_avx512_ops()
{
#ifdef __x86_64__
    return get_cpu_backend(CPU_AVX2) ? &cpu_ops_imitated : nullptr;
#else
    return nullptr;
#endif
}

const backend_ops *get_emulated_ops()
{
#ifdef IPIA_EMULATED
    return ipia_cuda_backend(IPIA_VERSION);
#else
    return nullptr;
#endif
}

const backend_ops *get_gpu_ops()
{
    const backend_ops *ops = nullptr;
    bool has_driver = false;
    /* If a GPU device file exists, a failure to load the CUDA back end fails the test. */
    const bool has_device_file =
        access("/dev/nvidiactl", F_OK) == 0 || access("/dev/dxg", F_OK) == 0;
    if (!has_device_file || access(IPIA_BUILD "/libipia-cuda.so", F_OK) != 0)
        return nullptr;
    throw_on_error(load_cuda_backend(&ops, &has_driver));
    return ops;
}

std::vector<Variant> append_gpu_variants(std::vector<Variant> variants)
{
    variants.push_back({"EmulatedSparse", get_emulated_ops, IPIA_OPERATOR_SPARSE, false});
    variants.push_back(
        {"EmulatedMatrixFreeReversed", get_emulated_ops, IPIA_OPERATOR_MATRIX_FREE, true});
    variants.push_back({"GpuSparse", get_gpu_ops, IPIA_OPERATOR_SPARSE, false});
    variants.push_back({"GpuMatrixFree", get_gpu_ops, IPIA_OPERATOR_MATRIX_FREE, false});
    return variants;
}

} // namespace

std::ostream &operator<<(std::ostream &out, const Variant &variant)
{
    return out << variant.name << (variant.slow ? "Slow" : "");
}

std::vector<Variant> get_all_variants()
{
    return append_gpu_variants(
        {{"Portable", get_cpu_ops<CPU_PORTABLE>},
         {"Avx2", get_cpu_ops<CPU_AVX2>},
         {"Avx512", get_cpu_ops<CPU_AVX512>},
         {"Avx512Imitated", get_imitated_avx512_ops},
         {"EmulatedSparseReversed", get_emulated_ops, IPIA_OPERATOR_SPARSE, true},
         {"EmulatedMatrixFree", get_emulated_ops, IPIA_OPERATOR_MATRIX_FREE, false}});
}

std::vector<Variant> get_main_variants()
{
    return append_gpu_variants({{"Cpu", get_best_cpu_backend}});
}

std::vector<Variant> mark_slow_variants(std::vector<Variant> variants, SlowVariants subset)
{
    for (Variant &variant : variants)
        variant.slow = subset == SlowVariants::emulated ? variant.get_ops == get_emulated_ops
                                                        : variant.reversed;
    return variants;
}

void BackendTest::SetUp()
{
    const backend_ops *ops = GetParam().get_ops();
    if (!ops)
        GTEST_SKIP() << GetParam() << " cannot run on this machine or in this build";
#ifdef IPIA_EMULATED
    emulation = {GetParam().reversed};
#endif
    ASSERT_EQ(context_open(ops, 0, &context), IPIA_OK) << ipia_last_error();
    dev = &context->dev;
    options.operator_kind = GetParam().operator_kind;
}

void BackendTest::TearDown()
{
    ipia_context_free(context);
#ifdef IPIA_EMULATED
    EXPECT_EQ(get_device_bytes_in_use(), 0U);
#endif
}
