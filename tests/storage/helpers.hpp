#pragma once

#include <doctest/doctest.h>
#include <unistd.h>

#include <filesystem>

#include "libclient/core/os/text.hpp"
#include "tests/support/sandbox.hpp"

namespace unilog::test {

using detail::cat;
namespace fs = std::filesystem;

inline const std::string kPlugin = UNILOG_BUILD_DIR "/tests/storage/libledger_plugin.so";

// The command ends with this status, and prints this text on either stream.
inline void check_says(const Sandbox& sandbox, const std::vector<std::string>& command, int status,
                       const std::string& text) {
  const Output output = sandbox.cli(command);
  INFO("unilog ", command[0], " should say: ", text, "\n", output.out, output.err);
  CHECK(output.status == status);
  CHECK(contains(output.out + output.err, text));
}

inline void add_ones(const Sandbox& sandbox, const std::string& name, int count) {
  std::string lines;
  for (int i = 0; i < count; ++i) lines += "add 1\n";
  sandbox.ok({"call", name, "-"}, lines);
}

// What a reboot does to shared memory. The daemon must have ended.
inline void lose_segment(const Sandbox& sandbox, const std::string& name) {
  fs::remove(sandbox.segment_path(name));
}

inline void flip_byte(const std::string& path, std::size_t offset) {
  std::string bytes = read_file(path);
  bytes.at(offset) ^= 1;
  write_file(path, bytes);
}

}  // namespace unilog::test
