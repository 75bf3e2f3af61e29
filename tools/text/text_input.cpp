#include "tools/text/text_input.hpp"

#include <poll.h>
#include <unistd.h>
#include <utf8.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <iterator>
#include <string_view>
#include <utility>

namespace unilog::cli {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t kReadSize = 64 * 1024;
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
constexpr const char* kBrokenUtf16 = "the UTF-16 text is damaged or cut short; save it again as UTF-8";

}  // namespace

std::optional<std::string> LineReader::next() {
  while (!has_buffered_line()) {
    if (!fault_.empty()) throw InputError(lines_split_ + 1, fault_);
    if (at_end_) return std::nullopt;
    read_more();
  }
  line_number_ = lines_split_;
  return std::exchange(ready_, std::nullopt);
}

bool LineReader::has_buffered_line() {
  while (!ready_) {
    scanned_ = std::min(text_.find('\n', scanned_), text_.size());
    if (scanned_ - begin_ > max_line_bytes_) {
      fault_ = "the line is longer than the limit of " + std::to_string(max_line_bytes_) + " bytes";
      return false;
    }
    if (scanned_ == text_.size()) return false;
    std::string_view line(text_.data() + begin_, scanned_ - begin_);
    begin_ = ++scanned_;
    ++lines_split_;
    // On any line, because files get concatenated.
    while (line.starts_with(kByteOrderMark)) line.remove_prefix(kByteOrderMark.size());
    while (line.ends_with('\r')) line.remove_suffix(1);
    if (line.find_first_not_of(" \t") != std::string_view::npos) ready_ = line;
  }
  return true;
}

void LineReader::read_more() {
  text_.erase(0, begin_);
  scanned_ -= std::exchange(begin_, 0);

  char block[kReadSize];
  ssize_t size = 0;
  while ((size = ::read(fd_, block, sizeof block)) < 0) {
    if (errno == EAGAIN) {
      pollfd readable{.fd = fd_, .events = POLLIN};
      ::poll(&readable, 1, -1);
    } else if (errno != EINTR) {
      fault_ = std::string("cannot read: ") + std::strerror(errno);
      return;
    }
  }
  at_end_ = size == 0;
  raw_.append(block, static_cast<std::size_t>(size));

  if (encoding_ == Encoding::kUndecided) detect_encoding();
  if (encoding_ == Encoding::kUndecided) return;
  if (encoding_ == Encoding::kBytes) {
    text_ += raw_;
    raw_.clear();
  } else {
    decode_utf16();
  }

  if (!at_end_ || !fault_.empty() || text_.empty()) return;
  const bool ends_lines_with_cr = lines_split_ == 0 && text_.ends_with('\r');
  if (ends_lines_with_cr) std::replace(text_.begin(), text_.end(), '\r', '\n');
  scanned_ = 0;
  text_ += '\n';
}

// Waits only for bytes that any line worth returning has: two, or four if the text is wide.
void LineReader::detect_encoding() {
  const bool little = raw_.starts_with("\xFF\xFE") || (raw_.size() >= 2 && raw_[1] == '\0');
  const bool big = raw_.starts_with("\xFE\xFF") || raw_.starts_with('\0');
  if (raw_.size() < (little || big ? 4U : 2U) && !at_end_) return;

  if (raw_.starts_with("\x1F\x8B") || raw_.starts_with("PK\x03\x04")) {
    fault_ = "the input is compressed; unpack it first";
  } else if ((little && big) || (little && raw_.size() >= 4 && raw_.substr(2, 2) == "\0\0"sv)) {
    fault_ = "the input is UTF-32 or not text; save it as UTF-8";
  } else {
    encoding_ = little ? Encoding::kUtf16Little : big ? Encoding::kUtf16Big : Encoding::kBytes;
  }
}

void LineReader::decode_utf16() {
  const std::size_t high = encoding_ == Encoding::kUtf16Little ? 1 : 0;
  std::u16string units(raw_.size() / 2, 0);
  for (std::size_t i = 0; i < units.size(); ++i) {
    units[i] = static_cast<char16_t>(static_cast<unsigned char>(raw_[2 * i + high]) << 8 |
                                     static_cast<unsigned char>(raw_[2 * i + 1 - high]));
  }
  // The second half of a surrogate pair may come with the next read.
  if (!units.empty() && (units.back() & 0xFC00) == 0xD800) units.pop_back();
  raw_.erase(0, 2 * units.size());
  try {
    utf8::utf16to8(units.begin(), units.end(), std::back_inserter(text_));
  } catch (const utf8::exception&) {
    fault_ = kBrokenUtf16;
  }
  if (at_end_ && !raw_.empty()) fault_ = kBrokenUtf16;
}

}  // namespace unilog::cli
