/* Neither an output path nor a failed write may destroy an input or an existing file. */
#include "tests/support/host.h"

#include "tests/support/command.h"

using Overwriting = Command;

TEST_F(Overwriting, RejectsOutputThatIsScanInInputDirectory)
{
    ASSERT_EQ(run_shell("mkdir scans && ln -s scans/b.ply link.ply"), 0);
    const std::string scan = format_as_ply(make_sphere(900));
    directory.write("scans/a.ply", format_as_ply(make_sphere(1000)));
    directory.write("scans/b.ply", scan);
    for (const std::string outputs : {"-o scans/b.ply", "-o ./scans/../scans/b.ply", "-o link.ply",
                                      "-o m.ply --report scans/b.ply"}) {
        EXPECT_NE(run_shell("ipia reconstruct scans " + outputs), 0);
        EXPECT_NE(err.find("is an input"), std::string::npos) << err;
    }
    const std::string input_directory = directory / "scans",
                      output_path = directory / "scans/b.ply";
    const char *inputs[] = {input_directory.c_str()}, *outputs[] = {output_path.c_str()};
    EXPECT_EQ(ipia_reconstruct_files(nullptr, inputs, 1, outputs, 1, nullptr, nullptr),
              IPIA_ERROR_FILE);
    EXPECT_EQ(get_file_content("scans/b.ply"), scan);
}

TEST_F(Overwriting, DetectsPathsThatAliasSameFile)
{
    directory.write("track.txt", "0 0 0 9\n");
    ASSERT_EQ(run_shell("ln -s q.ply ahead.json && ln -s . here && cp ball.xyz m.mtl"), 0);
    for (const auto &[arguments, expected_message] :
         std::vector<std::pair<std::string, std::string>>{
             {"ball.xyz -o q.ply --report ./q.ply", "two outputs"},
             {"ball.xyz -o q.ply -o here/q.ply", "two outputs"},
             {"ball.xyz -o q.ply --report ahead.json", "two outputs"},
             {"ball.xyz -o q.obj --texture 64 --preview q.texture.png", "two outputs"},
             {"m.mtl -o m.obj --texture 64", "is an input"},
             {"ball.xyz -o q.ply --sensors track.txt --report ./track.txt", "is an input"}}) {
        EXPECT_NE(run_shell("ipia reconstruct " + arguments), 0);
        EXPECT_NE(err.find(expected_message), std::string::npos) << arguments << ": " << err;
    }
    EXPECT_NE(run_shell("test -e q.ply"), 0);
}

TEST_F(Overwriting, SkipsGeneratedMeshesInInputDirectory)
{
    for (const std::string output_name : {"a.ply", "b.obj", "a.ply", "empty.ply"}) {
        ASSERT_EQ(run_shell("m=" + output_name + "; touch $m && ipia reconstruct . -o $m"), 0)
            << err;
        EXPECT_NE(err.find(" 1000 points"), std::string::npos) << err;
    }
    EXPECT_EQ(run_shell("mkdir meshes && mv a.ply meshes && ipia info meshes"), 0) << err;
}

class TexturedOutput : public Command
{
protected:
    TexturedOutput()
    {
        for (const std::string color : {"200 0 0", "0 0 200"})
            run_shell("sed 's/$/ " + color + "/' ball.xyz > " + (color[0] == '2' ? "red" : "blue"));
    }
};

TEST_F(TexturedOutput, ReplacesObjMaterialAndTextureAtomically)
{
    ASSERT_EQ(run_shell("ipia reconstruct red -o m.obj --texture 256"), 0) << err;
    const std::string original_content =
        get_file_content("m.obj") + get_file_content("m.mtl") + get_file_content("m.texture.png");
    const size_t file_count = list_files(directory / "").size();
    /* The limit of 64 blocks, of 512 or 1024 bytes, is above the texture's size and below the
     * OBJ's. */
    ASSERT_LT(get_file_content("m.texture.png").size(), 64U * 512);
    ASSERT_GT(get_file_content("m.obj").size(), 64U * 1024);
    EXPECT_NE(run_shell("ulimit -f 64; ipia reconstruct blue -o m.obj --texture 256"), 0);
    EXPECT_TRUE(get_file_content("m.obj") + get_file_content("m.mtl") +
                    get_file_content("m.texture.png") ==
                original_content);
    ASSERT_EQ(run_shell("ipia reconstruct blue -o m.obj --texture 256"), 0) << err;
    EXPECT_FALSE(get_file_content("m.obj") + get_file_content("m.mtl") +
                     get_file_content("m.texture.png") ==
                 original_content);
    EXPECT_EQ(list_files(directory / "").size(), file_count);
}

TEST_F(Overwriting, FailedRenameRestoresOriginalFiles)
{
    output_file first, *second = nullptr, *third = nullptr;
    ASSERT_EQ(open_output(directory.write("first", "old").c_str(), &first), IPIA_OK);
    ASSERT_EQ(open_companion(&first, (directory / "second").c_str(), &second), IPIA_OK);
    ASSERT_EQ(open_companion(&first, (directory / "third").c_str(), &third), IPIA_OK);
    output_write_bytes(&first, "new", 3);
    run_shell("mkdir third");
    EXPECT_EQ(finish_output(&first, IPIA_OK), IPIA_ERROR_FILE);
    EXPECT_EQ(get_file_content("first"), "old");
    run_shell("ls -A | tr '\\n' ' '");
    EXPECT_EQ(out, "ball.xyz first third ");
}

TEST_F(TexturedOutput, SanitizesMaterialNamesWithoutCollisions)
{
    ASSERT_EQ(run_shell("ipia reconstruct red -o 'a\nb #.obj' --texture 256"), 0) << err;
    EXPECT_EQ(get_file_content("a\nb #.obj").find("# ipia\nmtllib a_b__-58ff45dc.mtl\nusemtl"), 0U);
    EXPECT_NE(get_file_content("a_b__-58ff45dc.mtl").find("map_Kd a_b__-58ff45dc.texture.png\n"),
              std::string::npos);
    ASSERT_EQ(run_shell("ipia reconstruct red -o c_d.obj --texture 256"), 0) << err;
    const std::string red_texture = get_file_content("c_d.texture.png");
    ASSERT_EQ(run_shell("ipia reconstruct blue -o 'c d.obj' --texture 256"), 0) << err;
    EXPECT_TRUE(get_file_content("c_d.texture.png") == red_texture);
    EXPECT_EQ(get_file_content("c d.obj").find("# ipia\nmtllib c_d-b5e688ce.mtl\n"), 0U);
}

TEST_F(TexturedOutput, SimilarNamesGetDistinctTexturesInAnyOrder)
{
    ASSERT_EQ(
        run_shell("for name in 'site 1' 'site#1' site_1; do ipia reconstruct red -o \"$name.obj\" "
                  "--texture 64 --resolution 8 || exit; done; ls *.texture.png *.mtl | wc -l"),
        0)
        << err;
    EXPECT_EQ(out, "6\n");
}
