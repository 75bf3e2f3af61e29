#include "libclient/core/storage/journal.hpp"

#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/packing.hpp"

namespace unilog::detail {
namespace {

// The entries of a block, if it is sound and they fill it exactly.
std::optional<shm::Run> read_entries(File& file, std::uint64_t offset, const BlockHeader& header,
                                     std::uint64_t object_id, BlockBuffers& buffers) {
  const auto payload = read_block(file, offset, header, object_id, buffers.stored);
  return payload ? unpack_entries(*payload, header.count, buffers.entries) : std::nullopt;
}

bool starts_soundly(File& file, History history, std::uint64_t first) {
  const std::string path = history.files.path(journal_name(first));
  const auto header = read_file_header(file, kJournalFile, path);
  if (header && (header->object_id != history.object_id || header->position != first)) {
    throw_damaged(path, 0, "it is another object's, or was renamed");
  }
  return header.has_value();
}

// Looks at what follows the last sound block, and returns how many bytes of it are not padding. A power cut
// can leave any parts of the last commit, but no block that says `position` was committed before it was
// written.
std::uint64_t measure_torn_tail(File& file, History history, const JournalEnd& end, const std::string& path) {
  constexpr std::size_t kWindow = 32 << 10;
  constexpr std::uint64_t kMostEntriesAByte = kLongestPack / 16;  // of the shortest pack
  std::string window(kWindow + sizeof(BlockHeader), '\0');
  Writer buffer;
  std::uint64_t torn = 0;
  for (std::uint64_t start = end.offset;; start += kWindow) {
    const std::size_t size = file.read(start, window.data(), window.size());
    if (size == 0) return torn;
    const std::size_t last = std::string_view(window.data(), size).find_last_not_of('\0');
    if (last == std::string_view::npos) continue;
    torn = start + last + 1 - end.offset;
    for (std::size_t at = 0; at < kWindow && at + sizeof(BlockHeader) <= size; at += 8) {
      BlockHeader header;
      std::memcpy(&header, window.data() + at, sizeof header);
      // A file holds at most a few entries for each byte, which rules out nearly all that is no header.
      if (header.synced > end.position && header.first >= header.synced &&
          header.first - end.position <= (start + at) * kMostEntriesAByte && header.size % 8 == 0 &&
          header.count <= std::uint64_t{header.size} * kMostEntriesAByte &&
          read_block(file, start + at, header, history.object_id, buffer)) {
        throw_damaged(path, end.offset,
                      cat("entry ", end.position, " cannot be read, and later ones follow it"));
      }
    }
  }
}

}  // namespace

shm::Run take_entries(shm::Run& run, std::uint64_t count) {
  if (count >= run.count) return std::exchange(run, {});
  std::size_t size = 0;
  for (std::uint64_t i = 0; i < count; ++i)
    size += shm::EntryHeader::at(run.bytes.data() + size).padded_size();
  const shm::Run taken{run.bytes.substr(0, size), static_cast<std::uint32_t>(count)};
  run = {run.bytes.substr(size), run.count - taken.count};
  return taken;
}

shm::Run take_up_to_stub(shm::Run& run, std::uint64_t count) {
  std::uint32_t plain = 0;
  std::size_t size = 0;
  for (; plain < std::min<std::uint64_t>(count, run.count); ++plain) {
    const auto header = shm::EntryHeader::at(run.bytes.data() + size);
    if (shm::is_stub(header)) break;
    size += header.padded_size();
  }
  if (plain == 0) return take_entries(run, std::min<std::uint64_t>(count, 1));
  const shm::Run taken{run.bytes.substr(0, size), plain};
  run = {run.bytes.substr(size), run.count - plain};
  return taken;
}

bool JournalReader::open(std::uint64_t position) {
  file_.reset();
  const std::vector<std::uint64_t> firsts = history_.journals();
  const auto after = std::upper_bound(firsts.begin(), firsts.end(), position);
  if (after == firsts.begin()) return false;
  const std::uint64_t first = *std::prev(after);
  auto file = history_.files.open(journal_name(first), Directory::Open::read);
  if (!file) return false;
  if (offset_ == 0 || first != file_first_ || position < offset_first_) {
    if (!starts_soundly(*file, history_, first)) {
      throw_damaged(history_.files.path(journal_name(first)), 0, "it does not start as a journal does");
    }
    file_first_ = offset_first_ = first;
    offset_ = sizeof(FileHeader);
  }
  file_ = std::move(file);
  return true;
}

bool JournalReader::find_block(std::uint64_t position) {
  if (!file_ || position < offset_first_) return false;
  while (const auto header = peek_block(*file_, offset_)) {
    const bool wanted = position - offset_first_ < header->count;
    if (wanted) rest_ = {};
    const auto run =
        wanted ? read_entries(*file_, offset_, *header, history_.object_id, buffers_) : shm::Run{};
    if (!run || header->first != offset_first_) {
      throw_damaged(history_.files.path(journal_name(file_first_)), offset_,
                    cat("entry ", offset_first_, " cannot be read"));
    }
    offset_ += sizeof(BlockHeader) + header->size;
    offset_first_ += header->count;
    if (wanted) {
      rest_ = *run;
      rest_first_ = header->first;
      return true;
    }
  }
  return false;
}

// What follows a file's last entry is no damage if the next file goes on from there. If none does, the caller
// opens this one again and meets the same error.
bool JournalReader::go_on(std::uint64_t position) {
  try {
    return position == offset_first_ && find_block(position);
  } catch (const Error& error) {
    if (error.code() != Errc::damaged) throw;
    return false;
  }
}

std::optional<shm::Run> JournalReader::read(std::uint64_t from, std::uint64_t to) {
  const bool buffered = from >= rest_first_ && from - rest_first_ < rest_.count;
  if (!buffered && !go_on(from) && !(open(from) && find_block(from))) return std::nullopt;
  take_entries(rest_, from - rest_first_);
  const shm::Run run = take_up_to_stub(rest_, to - from);
  rest_first_ = from + run.count;
  return run;
}

JournalEnd scan_journal(History history, std::uint64_t from, const std::function<void(shm::Run)>& use) {
  const std::vector<std::uint64_t> firsts = history.journals();
  auto next = std::upper_bound(firsts.begin(), firsts.end(), from);
  if (next != firsts.begin()) --next;

  JournalEnd end;
  BlockBuffers buffers;
  for (; next != firsts.end(); ++next) {
    const std::string path = history.files.path(journal_name(*next));
    if (*next > std::max(from, end.position)) {
      const std::string missing = cat("entries ", std::max(from, end.position), " to ", *next - 1);
      if (!end.file) throw_damaged(path, 0, missing + ", which come before it, are missing");
      throw_damaged(history.files.path(journal_name(*end.file)), end.offset, missing + " cannot be read");
    }
    if (*next < end.position) throw_damaged(path, 0, "it overlaps the file before it");
    const auto file = history.files.open(journal_name(*next), Directory::Open::read);
    if (!file) throw Error(Errc::gap, path + " was removed while it was being read; try again");

    end = {.position = *next, .file = *next};
    if (starts_soundly(*file, history, *next)) {
      end.offset = end.last_commit = sizeof(FileHeader);
      while (const auto header = peek_block(*file, end.offset)) {
        auto run = read_entries(*file, end.offset, *header, history.object_id, buffers);
        if (!run || header->first != end.position) break;
        if (header->synced == header->first) end.last_commit = end.offset;
        take_entries(*run, from > end.position ? from - end.position : 0);
        while (run->count > 0) use(take_up_to_stub(*run));
        end.position += header->count;
        end.offset += sizeof(BlockHeader) + header->size;
      }
    }
    if (std::next(next) == firsts.end()) end.torn_bytes = measure_torn_tail(*file, history, end, path);
  }
  if (end.position < from || end.offset == 0) end.file.reset();
  end.position = std::max(end.position, from);
  return end;
}

}  // namespace unilog::detail
