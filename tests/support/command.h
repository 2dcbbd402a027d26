/* A fixture that runs the command-line programs through a shell. */
#ifndef IPIA_TESTS_SUPPORT_COMMAND_H
#define IPIA_TESTS_SUPPORT_COMMAND_H

#include "tests/support/files.h"
#include "tests/support/meshes.h"

#include <gtest/gtest.h>

#include <sys/wait.h>

class Command : public testing::Test
{
protected:
    Command()
    {
        directory.write("ball.xyz", format_as_text(make_sphere(1000)));
    }

    /* Runs `command_line` in `directory`, with the build directory first in VALUE_STRING. Captures
     * its output in `out` and `err`, and returns its exit status. */
    int run_shell(const std::string &command_line)
    {
        const std::string script =
            "cd '" + directory / "" + "' && PATH='" IPIA_BUILD "':$PATH && (" + command_line +
            ") >'" + capture_directory_ / "out" + "' 2>'" + capture_directory_ / "err" + "'";
        const int status = system(script.c_str());
        out = read_file_content(capture_directory_ / "out");
        err = read_file_content(capture_directory_ / "err");
        return WEXITSTATUS(status);
    }

    std::string get_file_content(const std::string &name) const
    {
        return read_file_content(directory / name);
    }

    TemporaryDirectory directory;
    std::string out, err;

private:
    TemporaryDirectory capture_directory_;
};

#endif
