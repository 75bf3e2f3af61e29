// Two journal files, read for recovery, read by position, and then written on.
#include "daemon/objects/journal_writer.hpp"
#include "libclient/core/storage/packing.hpp"
#include "tests/fuzz/stored_files.hpp"

namespace unilog::fuzz {

std::vector<std::string> seeds() {
  Writer pack;
  pack_entries({put_entry("a") + put_entry("b"), 2}, pack);
  const std::string one = block(0, 0, 2, pack.bytes()) + block(2, 0, 1, put_entry("c"));
  const std::string two = block(3, 3, 1, put_entry("d")) + block(4, 4, 0, "") + std::string(40, '\0');
  const auto split = static_cast<char>(one.size() / 8);
  // Recovery passes over what trails a file that the next one continues, and so must a reader.
  const std::string trailed = one + block(9, 0, 1, "");
  return {std::string{'\xff', 0, static_cast<char>(trailed.size() / 8), 3} + trailed + two,
          std::string{'\xff', 0, split, 3} + one + two, std::string{1, 1, split, 3} + one + two,
          std::string{0, 0, '\xff', 0} + one + two};
}

// The first bytes give the block to spare, the checkpoint's position, and the second file's offset and
// position.
void test(std::string_view input) {
  const unsigned spared = take_byte(input);
  const std::uint64_t from = take_byte(input);
  const std::size_t split = std::size_t{8} * take_byte(input);
  const std::uint64_t second = take_byte(input);
  Disk::Files files{{journal_name(0), sealed(kJournalFile, 0, input.substr(0, split), spared)}};
  if (split < input.size())
    files[journal_name(second)] = sealed(kJournalFile, second, input.substr(split), spared);
  Disk disk(files);
  const History history{disk, kId};

  std::string scanned;
  JournalEnd end;
  const auto scan = [&] {
    scanned.clear();
    end = scan_journal(history, from, [&](shm::Run run) { scanned += run.bytes; });
  };
  const bool recovers = accepts(scan);
  std::string read;
  accepts([&] {
    JournalReader reader(history);
    for (std::uint64_t at = from; !recovers || at < end.position;) {
      const auto run = reader.read(at, recovers ? end.position : at + 2);
      if (!run) break;
      require(run->count > 0, "a read gives an entry");
      read += run->bytes;
      at += run->count;
    }
  });
  if (!recovers) return;
  require(read == scanned, "a reader finds what recovery found");

  const std::string entry = put_entry("next");
  daemon::JournalWriter writer(history, Durability::async, end);
  writer.add({entry, 1});
  writer.close();
  require(accepts(scan) && scanned == read + entry && end.torn_bytes == 0,
          "a recovered journal can be written on");
}

}  // namespace unilog::fuzz
