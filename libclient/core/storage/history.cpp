#include "libclient/core/storage/history.hpp"

#include <charconv>

#include "libclient/core/os/text.hpp"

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

}  // namespace

std::string checkpoint_name(std::uint64_t position) { return numbered(kCheckpointPrefix, position); }
std::string journal_name(std::uint64_t first) { return numbered(kJournalPrefix, first); }

std::vector<std::uint64_t> History::journals() const { return numbers_of(files, kJournalPrefix); }
std::vector<std::uint64_t> History::older_checkpoints() const { return numbers_of(files, kCheckpointPrefix); }

std::unique_ptr<StreamReader> History::open_checkpoint(const std::string& name) const {
  auto file = files.open(name, Directory::Open::read);
  if (!file) return nullptr;
  auto checkpoint = std::make_unique<StreamReader>(std::move(file), kCheckpointFile, files.path(name));
  if (checkpoint->header().object_id != object_id)
    throw_damaged(files.path(name), 0, "it is another object's");
  return checkpoint;
}

void History::write_checkpoint(File& file, const Replica& replica) const {
  StreamWriter stream(file, kCheckpointFile, object_id, replica.position());
  replica.save(stream.out());
  stream.finish();
}

}  // namespace unilog::detail
