// Reads lines of text as people save them, from a file, a pipe or a terminal.
#pragma once

#include <cstddef>
#include <optional>
#include <stdexcept>
#include <string>

namespace unilog::cli {

// Input that cannot be used. what() reads "line N: CAUSE".
class InputError : public std::runtime_error {
 public:
  InputError(std::size_t line, const std::string& cause)
      : std::runtime_error("line " + std::to_string(line) + ": " + cause) {}
};

// Drops byte-order marks, line endings and blank lines, and turns UTF-16 into UTF-8. All other bytes pass
// untouched, UTF-8 or not. UTF-16 without a mark is recognised when its first character is ASCII.
class LineReader {
 public:
  static constexpr std::size_t kDefaultMaxLine = std::size_t{64} << 20;

  // The descriptor stays the caller's.
  explicit LineReader(int fd, std::size_t max_line_bytes = kDefaultMaxLine)
      : fd_(fd), max_line_bytes_(max_line_bytes) {}

  // The next line that is not blank, as soon as its end arrives; nothing at the end of the input.
  // Throws InputError, but only after every line before the faulty one has been returned.
  std::optional<std::string> next();

  // Whether next() has a line to return without reading, and so without blocking.
  bool has_buffered_line();

  // The number, from 1 and counting blank lines, of the line that next() returned last.
  std::size_t line_number() const { return line_number_; }

 private:
  enum class Encoding { kUndecided, kBytes, kUtf16Little, kUtf16Big };

  void read_more();
  void detect_encoding();
  void decode_utf16();

  int fd_;
  std::size_t max_line_bytes_;
  Encoding encoding_ = Encoding::kUndecided;
  std::string raw_;          // read, not yet decoded
  std::string text_;         // decoded
  std::size_t begin_ = 0;    // of the next line in text_
  std::size_t scanned_ = 0;  // text_[begin_, scanned_) holds no line feed
  std::optional<std::string> ready_;
  std::string fault_;  // what is wrong with the input that follows text_
  bool at_end_ = false;
  std::size_t lines_split_ = 0;
  std::size_t line_number_ = 0;
};

}  // namespace unilog::cli
