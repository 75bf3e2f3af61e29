#include "libclient/core/storage/history.hpp"

#include <charconv>

#include "libclient/core/os/table_file.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/table_image.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kDigits = 20;
constexpr std::string_view kJournalPrefix = "journal-";
constexpr std::string_view kCheckpointPrefix = "checkpoint-";

std::string numbered(std::string_view prefix, std::uint64_t number) {
  const std::string digits = std::to_string(number);
  return cat(prefix, std::string(kDigits - digits.size(), '0'), digits);
}

std::vector<std::uint64_t> numbers_of(Directory& files, std::string_view prefix) {
  std::vector<std::uint64_t> numbers;
  for (const std::string& name : files.list()) {
    if (!name.starts_with(prefix)) continue;
    std::uint64_t number = 0;
    std::from_chars(name.data() + prefix.size(), name.data() + name.size(), number);
    if (name == numbered(prefix, number)) numbers.push_back(number);
  }
  std::sort(numbers.begin(), numbers.end());
  return numbers;
}

// If the file is one, this takes it.
std::optional<StandIn> read_stand_in(std::unique_ptr<File>& file, const std::string& path) {
  FileHeader header{};
  if (!file || file->read(0, reinterpret_cast<char*>(&header), sizeof header) != sizeof header ||
      header.version != kStandInFile.version) {
    return std::nullopt;
  }
  StreamReader stream(std::move(file), kStandInFile, path);
  StandIn stand_in{stream.header().position, stream.in().read<std::string>()};
  stream.in().expect_end();
  if (stand_in.table.find('/') != std::string::npos) throw_damaged(path, 0, "it names no table");
  return stand_in;
}

}  // namespace

std::string checkpoint_name(std::uint64_t position) { return numbered(kCheckpointPrefix, position); }
std::string journal_name(std::uint64_t first) { return numbered(kJournalPrefix, first); }

std::vector<std::uint64_t> History::journals() const { return numbers_of(files, kJournalPrefix); }
std::vector<std::uint64_t> History::older_checkpoints() const { return numbers_of(files, kCheckpointPrefix); }

std::optional<StandIn> History::stand_in() const {
  auto file = files.open(kNewestCheckpoint, Directory::Open::read);
  return read_stand_in(file, files.path(kNewestCheckpoint));
}

std::uint64_t History::checkpoint_position() const {
  if (const auto found = stand_in()) return found->position;
  const auto checkpoint = open_checkpoint();
  return checkpoint ? checkpoint->header().position : 0;
}

// A table goes only after a whole checkpoint has taken the place of its stand-in, or when another takes
// its name. So a second look finds one of those.
std::unique_ptr<File> History::open_checkpoint_file(const std::string& name) const {
  for (std::optional<std::string> missing;;) {
    auto file = files.open(name, Directory::Open::read);
    const auto found = read_stand_in(file, files.path(name));
    if (!found) return file;
    try {
      if (auto table = files.open_table(found->table))
        return checkpoint_of_table(std::move(table), object_id);
    } catch (const TableGone&) {
      // As if it had gone before it was opened.
    } catch (const shm::Damaged& error) {
      throw_damaged(files.path(name), 0, error.what());
    } catch (const shm::WrongVersion& error) {
      throw Error(Errc::version_mismatch, cat(error.what(), "; use the daemon's release"));
    }
    if (missing == found->table)
      throw_damaged(
          files.path(name), 0,
          cat("it stands for the table ", printable(found->table), ", which is gone from shared memory"));
    missing = found->table;
  }
}

std::unique_ptr<StreamReader> History::open_checkpoint(const std::string& name) const {
  auto file = open_checkpoint_file(name);
  if (!file) return nullptr;
  auto checkpoint = std::make_unique<StreamReader>(std::move(file), kCheckpointFile, files.path(name));
  if (checkpoint->header().object_id != object_id)
    throw_damaged(files.path(name), 0, "it is another object's");
  return checkpoint;
}

void History::write_checkpoint(File& file, const Replica& replica) const {
  const Type& type = replica.type();
  const bool extended = type.extended != nullptr && type.extended(replica.state());
  StreamWriter stream(file, extended ? kExtendedCheckpointFile : kCheckpointFile, object_id,
                      replica.position());
  replica.save(stream.out());
  stream.finish();
}

void History::write_stand_in(File& file, const StandIn& stand_in) const {
  StreamWriter stream(file, kStandInFile, object_id, stand_in.position);
  stream.out().write(stand_in.table);
  stream.finish();
}

}  // namespace unilog::detail
