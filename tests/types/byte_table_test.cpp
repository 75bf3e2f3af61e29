// The hash table behind kv, and the heap of its records.
#include "libclient/core/types/byte_table.hpp"

#include <doctest/doctest.h>

#include <map>
#include <random>
#include <set>

#include "libclient/core/types/private_store.hpp"
#include "tests/support/process.hpp"

using namespace unilog;
using namespace unilog::detail;

namespace {

using Model = std::map<std::string, std::string>;

Model listed(const ByteTable& table) {
  Model records;
  table.for_each([&](std::string_view key, std::string_view value) { records.emplace(key, value); });
  REQUIRE(records.size() == table.size());
  return records;
}

Model loaded(const Writer& saved) {
  ByteTable table;
  Reader in(saved.bytes());
  table.load(in);
  in.expect_end();
  return listed(table);
}

}  // namespace

TEST_CASE("a table follows its model as it grows, empties and changes width") {
  std::mt19937_64 random(test::seed());
  ByteTable table;
  Model model;
  for (const std::uint64_t keys : {9, 100, 1000, 6000}) {
    for (const std::uint64_t usual_size : {4, 40, 20, 100}) {
      for (const std::uint64_t puts_in_ten : {9, 2}) {
        for (int step = 0; step < 3000; ++step) {
          const std::string key = std::to_string(random() % keys);
          REQUIRE(table.get(key) == (model.contains(key) ? std::optional{model[key]} : std::nullopt));
          const std::size_t size = random() % 8 != 0 ? usual_size : random() % 5 * (random() % 700);
          if (random() % 10 < puts_in_ten) {
            table.put(key, model[key] = std::string(size, static_cast<char>(step)));
          } else {
            REQUIRE(table.erase(key) == (model.erase(key) == 1));
          }
        }
        Writer whole;
        table.save(whole);
        REQUIRE(loaded(whole) == model);
      }
    }
  }
}

TEST_CASE("a table that shrinks keeps its other keys, and one that is cleared is as good as new") {
  ByteTable table;
  Model model;
  for (std::size_t i = 0; i < 20000; ++i) {
    const std::string key = std::to_string(i);
    const std::string value(i % 300, 'v');
    table.put(key, value);
    if (i % 199 == 0) model[key] = value;
  }
  for (std::size_t i = 0; i < 20000; ++i) {
    if (i % 199 != 0) REQUIRE(table.erase(std::to_string(i)));
  }
  CHECK(listed(table) == model);
  for (const auto& [key, value] : model) REQUIRE(table.get(key) == value);
  table.clear();
  table.put("key", "value");
  CHECK(listed(table) == Model{{"key", "value"}});
}

TEST_CASE("slices save the state from before them, and a save that is given up leaves nothing for the next") {
  PrivateStore store;
  store.store("key", {"first"});
  store.begin_save();
  store.store("key", {"second"});
  store.end_save();
  store.begin_save();
  store.store("key", {"third"});
  Writer slices;
  while (!store.save_slice(slices, 3)) store.store("later", {"value"});
  PrivateStore copy;
  Reader in(slices.bytes());
  copy.load(in);
  in.expect_end();
  CHECK(listed(copy.values()) == Model{{"key", "second"}});
}

TEST_CASE("blocks do not overlap, and the memory of one size serves another") {
  RecordHeap heap;
  std::set<std::uintptr_t> pages;
  constexpr std::size_t kBytes = 1 << 20;
  for (const std::size_t size : {9, 100, 2048, 33, 700, 16}) {
    std::vector<char*> blocks(kBytes / (size + 15));
    for (std::size_t i = 0; i < blocks.size(); ++i) {
      blocks[i] = heap.allocate(size);
      std::memset(blocks[i], static_cast<char>(i), size);
      pages.insert(reinterpret_cast<std::uintptr_t>(blocks[i]) / 4096);
    }
    for (const std::size_t first : {0, 1}) {
      for (std::size_t i = first; i < blocks.size(); i += 2) {
        REQUIRE(std::string_view(blocks[i], size) == std::string(size, static_cast<char>(i)));
        heap.release(blocks[i], size);
      }
    }
  }
  CHECK(pages.size() * 4096 < kBytes * 3 / 2);
}
