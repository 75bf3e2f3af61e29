// libFuzzer's entry points. The seeds go into the directory that $UNILOG_FUZZ_SEEDS names, if it is set.
#include <cstdint>
#include <fstream>

#include "daemon/base/diagnostics.hpp"
#include "tests/fuzz/fuzz.hpp"

// The daemon's log goes nowhere, which also saves compiling spdlog.
void unilog::daemon::write_diagnostic(Level /*level*/, const std::string& /*line*/) {}

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* const dir = std::getenv("UNILOG_FUZZ_SEEDS");
  if (dir == nullptr) return 0;
  int count = 0;
  for (const std::string& seed : unilog::fuzz::seeds()) {
    std::ofstream file(std::string(dir) + "/seed-" + std::to_string(++count), std::ios::binary);
    unilog::fuzz::require(static_cast<bool>(file << seed << std::flush), "the seeds can be written");
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  unilog::fuzz::test({reinterpret_cast<const char*>(data), size});
  return 0;
}
