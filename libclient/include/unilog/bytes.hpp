// Byte streams for encodings. Only a type with its own `save` and `load` meets them.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>
#include <unilog/error.hpp>

namespace unilog {

static_assert(std::endian::native == std::endian::little, "Unilog's formats are little-endian");

namespace detail {

// Takes a Writer's bytes piece by piece, so that a large state needs no buffer of its size.
class Sink {
 public:
  virtual ~Sink() = default;
  virtual void take(std::string_view bytes) = 0;
};

// Gives a Reader more bytes: `rest` followed by at least one more, or nothing at the end.
class Source {
 public:
  virtual ~Source() = default;
  virtual std::string_view extend(std::string_view rest) = 0;
};

[[noreturn, gnu::cold, gnu::noinline]] inline void malformed(const char* what) {
  throw Error(Errc::damaged, std::string("malformed encoding: ") + what);
}

// As memcpy, without a call for the sizes that most keys, values and entries have.
inline void copy_short(char* to, std::string_view from) {
  const auto both_ends = [&]<std::size_t Size>() {
    const char* bytes = from.data();
    asm("" : "+r"(bytes));  // or GCC warns of reading past a short array, in a branch that it cannot rule out
    std::memcpy(to, bytes, Size);
    std::memcpy(to + from.size() - Size, bytes + from.size() - Size, Size);
  };
  if (from.size() > 64 || from.size() < 8) {
    if (!from.empty()) std::memcpy(to, from.data(), from.size());
  } else if (from.size() > 32) {
    both_ends.operator()<32>();
  } else if (from.size() > 16) {
    both_ends.operator()<16>();
  } else {
    both_ends.operator()<8>();
  }
}

}  // namespace detail

// A growing buffer of encoded values. Appending ends every pointer and view into it. In `save`, appending may
// also pass the earlier bytes on to a file, and so can wait for the disk and throw Error(system). Otherwise
// no method waits or throws an Error.
class Writer {
 public:
  Writer() = default;
  explicit Writer(detail::Sink& sink) : sink_(&sink) {}
  Writer(Writer&& other) noexcept { *this = std::move(other); }
  Writer& operator=(Writer&& other) noexcept {
    std::swap(buffer_, other.buffer_);
    std::swap(at_, other.at_);
    std::swap(end_, other.end_);
    std::swap(sink_, other.sink_);
    return *this;
  }

  // Appends the encoding of any value that codec.hpp knows.
  template <class T>
  void write(const T& value);

  // Appends the bytes as they are, without their length.
  void raw(std::string_view bytes) { detail::copy_short(extend(bytes.size()), bytes); }

  // Appends a count or a size, seven bits a byte, the lowest first.
  void length(std::uint64_t value) {
    for (; value >= 0x80; value >>= 7) *extend(1) = static_cast<char>(value | 0x80);
    *extend(1) = static_cast<char>(value);
  }

  // Appends `size` bytes, and returns their address for the caller to fill at once.
  char* extend(std::size_t size) {
    if (size > static_cast<std::size_t>(end_ - at_)) make_room(size);
    char* const start = at_;
    at_ += size;
    return start;
  }

  // Returns what has been written and not yet passed on.
  std::string_view bytes() const { return {buffer_.get(), size()}; }

  // Returns the address of `bytes()`, through which they can be changed.
  char* data() { return buffer_.get(); }

  // Returns the size of `bytes()`.
  std::size_t size() const { return static_cast<std::size_t>(at_ - buffer_.get()); }

  // Keeps only the first `size` of `bytes()`, which must have that many. It keeps the memory.
  void truncate(std::size_t size = 0) { at_ = buffer_.get() + size; }

 private:
  static constexpr std::size_t kSinkPiece = 256 * 1024;

  [[gnu::noinline]] void make_room(std::size_t more) {
    const auto capacity = static_cast<std::size_t>(end_ - buffer_.get());
    if (sink_ != nullptr && capacity >= kSinkPiece) {
      sink_->take(bytes());
      truncate();
      if (more <= capacity) return;
    }
    const std::size_t used = size();
    const std::size_t larger = std::max({used + more, 2 * capacity, std::size_t{256}});
    auto buffer = std::make_unique_for_overwrite<char[]>(larger);
    std::copy_n(buffer_.get(), used, buffer.get());
    buffer_ = std::move(buffer);
    at_ = buffer_.get() + used;
    end_ = buffer_.get() + larger;
  }

  std::unique_ptr<char[]> buffer_;
  char* at_ = nullptr;
  char* end_ = nullptr;
  detail::Sink* sink_ = nullptr;
};

// Takes encoded values from the front of some bytes. A method throws Error(damaged) where the bytes end too
// soon or are not what was asked for. It waits only in `load`, where the bytes may come from a file.
class Reader {
 public:
  // Reads from `bytes` without copying them, so they must outlive the reader and its views.
  explicit Reader(std::string_view bytes) : rest_(bytes) {}
  explicit Reader(detail::Source& source) : source_(&source) {}

  // Takes and returns a value that `Writer::write` appended. A string_view in it lasts as that of `raw` does.
  template <class T>
  T read();

  // Takes `size` bytes and returns a view of them. In `load`, the view lasts only until the next read.
  [[gnu::always_inline]] std::string_view raw(std::uint64_t size) {
    if (size > rest_.size()) [[unlikely]] {
      rest_ = refilled(rest_, source_, size);
    }
    const std::string_view bytes{rest_.data(), size};
    rest_.remove_prefix(size);
    return bytes;
  }

  // Takes and returns a number that `Writer::length` appended.
  [[gnu::always_inline]] std::uint64_t length() {
    if (!rest_.empty() && static_cast<std::uint8_t>(rest_[0]) < 0x80) [[likely]] {
      return static_cast<std::uint8_t>(raw(1)[0]);
    }
    Reader copy = *this;  // whose address may escape, so that this one can stay in registers
    const std::uint64_t value = copy.long_length();
    rest_ = copy.rest_;
    return value;
  }

  // Returns the unread bytes that are in memory, without taking them. In `load`, more may follow.
  std::string_view rest() const { return rest_; }

  // Returns whether no bytes are left.
  bool at_end() {
    if (rest_.empty() && source_ != nullptr) rest_ = source_->extend({});
    return rest_.empty();
  }

  // Throws Error(damaged) if any bytes are left.
  [[gnu::always_inline]] void expect_end() {
    if (!rest_.empty() || (source_ != nullptr && !source_->extend({}).empty())) {
      detail::malformed("bytes are left over");
    }
  }

 private:
  [[gnu::noinline]] std::uint64_t long_length() {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
      const auto byte = static_cast<std::uint8_t>(raw(1)[0]);
      value |= std::uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) return value;
    }
    detail::malformed("a length has too many bytes");
  }

  [[gnu::noinline]] static std::string_view refilled(std::string_view rest, detail::Source* source,
                                                     std::uint64_t size) {
    while (size > rest.size()) {
      rest = source != nullptr ? source->extend(rest) : std::string_view{};
      if (rest.empty()) detail::malformed("it ends too soon");
    }
    return rest;
  }

  std::string_view rest_;
  detail::Source* source_ = nullptr;
};

}  // namespace unilog
