/* The entry point of `ipia`. */
#include "host/cli/commands.h"
#include "host/cli/warm_up.h"

int main(int argc, char **argv)
{
    limit_cuda_connections();
    return run_command(argc, argv, SINGLE_PROCESS);
}
