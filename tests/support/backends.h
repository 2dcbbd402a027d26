/* A fixture that runs a test on every back end, SIMD path, operator kind and thread order. */
#ifndef IPIA_TESTS_SUPPORT_BACKENDS_H
#define IPIA_TESTS_SUPPORT_BACKENDS_H

#include "tests/support/host.h"
#include "tests/support/meshes.h"

#include <gtest/gtest.h>

struct Variant {
    const char *name;
    const backend_ops *(*get_ops)(); /* returns NULL if the back end is unavailable */
    int operator_kind;
    bool reversed;
    bool slow; /* appends "Slow" to the name, which gives its tests the CTest label `slow` */
};

std::ostream &operator<<(std::ostream &out, const Variant &variant);

std::vector<Variant> get_all_variants();

/* Returns the fastest CPU path, and the emulated and the real GPU with each operator kind. */
std::vector<Variant> get_main_variants();

enum class SlowVariants : bool { emulated, reversed };

/* Marks all variants on the emulated GPU as slow, or only those with reversed thread order. */
std::vector<Variant> mark_slow_variants(std::vector<Variant> variants, SlowVariants subset);

class BackendTest : public testing::TestWithParam<Variant>
{
protected:
    void SetUp() override;
    void TearDown() override;

    template <class T>
    T *upload(const std::vector<T> &values)
    {
        T *device_copy = DEVICE_ALLOCATE(dev, T, values.size());
        device_upload(dev, device_copy, values.data(), values.size() * sizeof(T));
        return device_copy;
    }

    template <class T>
    std::vector<T> download(const T *source, size_t count)
    {
        std::vector<T> values(count);
        device_download(dev, values.data(), source, count * sizeof(T));
        EXPECT_EQ(dev->status, IPIA_OK) << ipia_last_error();
        return values;
    }

    Mesh compute_mesh(const Cloud &cloud)
    {
        return reconstruct_mesh(cloud, options, context);
    }

    ipia_context *context = nullptr;
    device *dev = nullptr;
    ipia_options options = ipia_default_options();
};

#define INSTANTIATE_FOR_VARIANTS(suite, variants)                                                  \
    INSTANTIATE_TEST_SUITE_P(On, suite, testing::ValuesIn(variants),                               \
                             testing::PrintToStringParamName())

#endif
