/* Triggers the fault that its argument names, to test that the emulation detects it. */
#include <platform/launch.cuh>

#include <cstring>
#include <sys/mman.h>

namespace
{

constexpr size_t count = 64;

struct Arguments {
    uint32_t *values;
    size_t stride;
    const void *unused;
};

void write_value(const Arguments *a, size_t i)
{
    a->values[i * a->stride] = 7;
}

} // namespace

int main(int argc, char **argv)
{
    const auto is_case = [&](const char *name) { return argc > 1 && strcmp(argv[1], name) == 0; };
    static uint32_t downloaded;
    cudaStream_t stream = nullptr;
    void *memory = nullptr;
    emulation.concurrent = is_case("race") || is_case("no-race");
    cudaStreamCreateWithFlags(&stream, 0);
    cudaMalloc(&memory, count * 32);
    if (is_case("wrong-device") || is_case("stale-error"))
        cudaSetDevice(is_case("wrong-device") ? 1 : 9);
    Arguments arguments = {static_cast<uint32_t *>(memory), is_case("race") ? 0U : 1U};
    if (is_case("host-pointer") || is_case("reserved-address"))
        arguments.unused = mmap(nullptr, 1, is_case("host-pointer") ? PROT_READ : PROT_NONE,
                                MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const cudaError_t error = launch_items<Arguments, write_value>(stream, count, arguments);
    cudaSetDevice(0);
    cudaMemcpyAsync(&downloaded, memory, sizeof downloaded, cudaMemcpyDeviceToHost, stream);
    if (!is_case("early-read") && !is_case("early-free"))
        cudaStreamSynchronize(stream);
    const uint32_t result = downloaded;
    if (!is_case("early-free"))
        cudaStreamSynchronize(stream);
    cudaFree(memory);
    cudaStreamDestroy(stream);
    return error != cudaSuccess || result != 7;
}
