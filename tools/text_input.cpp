#include "tools/text_input.hpp"

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <string_view>
#include <utility>

namespace unilog::cli {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t kReadSize = 64 * 1024;
constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
constexpr const char* kBrokenUtf16 = "the UTF-16 text is damaged or cut short; save it again as UTF-8";

void append_utf8(std::string& out, char32_t code) {
  const int trailing = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
  constexpr char32_t kLead[] = {0x00, 0xC0, 0xE0, 0xF0};
  out += static_cast<char>(kLead[trailing] | (code >> (6 * trailing)));
  for (int i = trailing - 1; i >= 0; --i) out += static_cast<char>(0x80 | ((code >> (6 * i)) & 0x3F));
}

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
  const auto unit = [&](std::size_t at) -> char32_t {
    return static_cast<unsigned char>(raw_[at + high]) << 8 | static_cast<unsigned char>(raw_[at + 1 - high]);
  };
  std::size_t at = 0;
  for (; at + 2 <= raw_.size(); at += 2) {
    char32_t code = unit(at);
    if (code >= 0xD800 && code < 0xE000) {
      if (at + 4 > raw_.size()) break;
      const char32_t second = unit(at + 2);
      if (code >= 0xDC00 || second < 0xDC00 || second >= 0xE000) {
        fault_ = kBrokenUtf16;
        break;
      }
      code = 0x10000 + ((code - 0xD800) << 10) + (second - 0xDC00);
      at += 2;
    }
    append_utf8(text_, code);
  }
  raw_.erase(0, at);
  if (at_end_ && !raw_.empty()) fault_ = kBrokenUtf16;
}

}  // namespace unilog::cli
