// Entries as a journal stores them.
#include "libclient/core/storage/packing.hpp"

#include <doctest/doctest.h>

#include <random>

#include "libclient/core/replay/entry.hpp"
#include "tests/support/process.hpp"

namespace unilog::test {
namespace {

using namespace unilog::detail;

std::string entry(std::uint32_t slot, const std::string& payload) {
  Request request;
  request.begin(0, false).raw(payload);
  request.finish(false);
  return std::string(request.from_slot(slot));
}

}  // namespace

TEST_SUITE_BEGIN("packing");

TEST_CASE("any entries come back as they were, and never take more room") {
  std::mt19937_64 random(seed());
  for (int round = 0; round < 300; ++round) {
    std::string entries;
    std::uint32_t count = 0;
    for (int stretch = 0; stretch < 6; ++stretch) {
      const std::size_t size = random() % 3 * (random() % 40);
      const auto slot = static_cast<std::uint32_t>(random() % 2);
      for (std::uint64_t alike = random() % 2 == 0 ? random() % 4 : random() % 200; alike > 0;
           --alike, ++count) {
        entries += entry(slot, std::string(size, static_cast<char>(random())));
      }
    }
    Writer packed;
    pack_entries({entries, count}, packed);
    REQUIRE((packed.size() <= entries.size() && packed.size() % 8 == 0));
    Writer buffer;
    REQUIRE(unpack_entries(packed.bytes(), count, buffer).value().bytes == entries);
    CHECK(!unpack_entries(packed.bytes(), count + 1, buffer));
    if (count > 0) CHECK(!unpack_entries(packed.bytes().substr(0, random() % packed.size()), count, buffer));
  }
}

TEST_CASE("like entries share a header and lose their padding") {
  const std::string entries = entry(1, "abc") + entry(1, "def") + entry(1, "ghi");
  Writer packed;
  pack_entries({entries, 3}, packed);
  CHECK(packed.bytes() == std::string_view("\3\0\0\0\1\0\0\x80\3\0\0\0abcdefghi\0\0\0", 24));
}

TEST_SUITE_END();

}  // namespace unilog::test
