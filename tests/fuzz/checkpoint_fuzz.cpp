// A checkpoint of each built-in type, and a backup.
#include "daemon/maintenance/backup.hpp"
#include "tests/fuzz/stored_files.hpp"

namespace unilog::fuzz {
namespace {

constexpr char kAsBackup = 0x40;

std::string saved(const Replica& replica) {
  Writer out;
  replica.save(out);
  return std::string(out.bytes());
}

// In two blocks, so that a value may lie across them.
std::string blocks_of(std::string_view content, std::size_t split) {
  split = std::min(split, content.size());
  return block(0, 0, 0, content.substr(0, split)) + block(1, 0, 0, content.substr(split)) +
         block(2, 0, 1, "");
}

void load(const Type& type, const std::string& file) {
  Disk disk({{kNewestCheckpoint, file}});
  const History history{disk, kId};
  Replica replica(type);
  if (!accepts([&] { load_checkpoint(*history.open_checkpoint(), replica); })) {
    return require(replica.position() == 0, "a checkpoint that is refused changes nothing");
  }
  history.write_checkpoint(*disk.open(kNewestCheckpoint, Directory::Open::create), replica);
  Replica again(type);
  load_checkpoint(*history.open_checkpoint(), again);
  require(again.digest() == replica.digest(), "a loaded state survives another checkpoint");
}

void restore(const std::string& file, std::uint64_t count) {
  Disk source({{"backup", file}});
  Disk disk;
  const History history{disk, kId + 1};
  if (!accepts([&] {
        daemon::Backup(source.open("backup", Directory::Open::read), "backup")
            .unpack(history, Durability::async, count);
      })) {
    return;
  }
  const auto checkpoint = history.open_checkpoint();
  const JournalEnd end =
      scan_journal(history, checkpoint ? checkpoint->header().position : 0, [](shm::Run) {});
  require(end.position == count, "a restored history recovers to the position that was asked for");
}

}  // namespace

std::vector<std::string> seeds() {
  std::vector<std::string> inputs;
  std::string kv;
  for (const Type* type : builtin_types()) {
    Replica replica(*type);
    replica.apply({put_entry("a") + put_entry("b"), 2});
    const auto number = static_cast<char>(inputs.size() / 2);
    inputs.push_back(std::string{number, 9, 0} + saved(replica));
    inputs.push_back(std::string{static_cast<char>(number | 0x80), '\xff', 0} + blocks_of(saved(replica), 9));
    if (type->description.name == "kv") kv = saved(replica);
  }
  const auto entries = [](std::uint64_t first) {
    return encode(std::tuple{'\2', first, put_entry("a") + put_entry("b")});
  };
  const std::string backup = encode(std::string("name")) + manifest_bytes({}) + encode(Time{}) + entries(0) +
                             encode(std::tuple{'\1', std::uint64_t{2}, kv, '\0'}) + entries(2) + '\0';
  for (const char count : {'\1', '\2', '\4'}) inputs.push_back(std::string{kAsBackup, 9, count} + backup);
  // The last entry has the flag with which a journal marks a pack.
  std::string flagged = backup;
  flagged[backup.rfind(put_entry("b")) + offsetof(shm::EntryHeader, flags)] = '\x80';
  inputs.push_back(std::string{kAsBackup, 9, 4} + flagged);
  return inputs;
}

// The first byte gives the kind of file, and whether the rest is blocks or only their content. The second
// gives the block to spare or the place to split, and the third the position to restore.
void test(std::string_view input) {
  const unsigned kind = take_byte(input);
  const unsigned place = take_byte(input);
  const std::uint64_t count = take_byte(input);
  const bool raw = (kind & 0x80) != 0;
  const std::string blocks = raw ? std::string(input) : blocks_of(input, place);
  const unsigned spared = raw ? place : UINT32_MAX;
  if ((kind & kAsBackup) != 0) return restore(sealed(daemon::kBackupFile, 4, blocks, spared), count);
  load(*builtin_types()[(kind & 0x3f) % builtin_types().size()], sealed(kCheckpointFile, 4, blocks, spared));
}

}  // namespace unilog::fuzz
