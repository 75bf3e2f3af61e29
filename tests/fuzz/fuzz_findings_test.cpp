// What the fuzzers have found, each cut down to its cause.
#include <doctest/doctest.h>

#include "daemon/maintenance/backup.hpp"
#include "tests/fuzz/stored_files.hpp"

namespace unilog::fuzz {
namespace {

constexpr unsigned kSpareNone = UINT32_MAX;

std::string read_two_entries(const Disk::Files& files) {
  Disk disk(files);
  JournalReader reader({disk, kId});
  const std::string first(reader.read(0, 2).value().bytes);
  return first + std::string(reader.read(1, 2).value().bytes);
}

void restore_one_entry(const std::string& entry) {
  const std::string content = encode(std::string("name")) + manifest_bytes({}) +
                              encode(std::tuple{Time{}, '\2', std::uint64_t{0}, entry, '\0'});
  Disk source({{"backup", sealed(daemon::kBackupFile, 1, block(0, 0, 1, content), kSpareNone)}});
  Disk disk;
  daemon::Backup(source.open("backup", Directory::Open::read), "backup")
      .unpack({disk, kId}, Durability::async, 1);
}

}  // namespace

TEST_CASE("what trails a journal file is damage to a reader only if no file goes on from there") {
  const std::string trailed = block(0, 0, 1, put_entry("a")) + block(9, 0, 1, "");
  Disk::Files files{{journal_name(0), sealed(kJournalFile, 0, trailed, kSpareNone)}};
  CHECK_THROWS_WITH(read_two_entries(files), doctest::Contains("entry 1 cannot be read"));

  files[journal_name(1)] = sealed(kJournalFile, 1, block(1, 1, 1, put_entry("b")), kSpareNone);
  CHECK(read_two_entries(files) == put_entry("a") + put_entry("b"));
}

TEST_CASE("a backup is refused if a journal would take one of its entries for a pack") {
  std::string entry = put_entry("a");
  CHECK_NOTHROW(restore_one_entry(entry));

  entry[offsetof(shm::EntryHeader, flags)] = static_cast<char>(shm::EntryHeader::kChained);
  CHECK_THROWS_WITH(restore_one_entry(entry), doctest::Contains("an entry has an impossible flag"));
}

}  // namespace unilog::fuzz
