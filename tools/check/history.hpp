// A history: the calls that clients made on one object. docs/check.md describes the file formats.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

namespace unilog::check {

// Not negative, in any unit, from one clock for all clients. Calls that share an instant are concurrent.
using Time = std::int64_t;

// A response: null, a boolean, an integer or bytes.
using Value = std::variant<std::monostate, bool, std::int64_t, std::string>;

struct Call {
  std::int64_t client = 0;
  std::string method;
  std::vector<std::string> args;  // integers as decimal text
  Time start = 0;
  std::optional<Time> end;  // none: the call may take effect at any time after its start, or never
  Value result;
  std::optional<std::string> error;  // the object's response, in place of a result
  std::size_t line = 0;              // in the file that the call was read from, if any

  bool operator==(const Call&) const = default;
};

// One line of the JSON lines format, in ASCII and without a line ending.
std::string to_json_line(const Call& call);

// The reverse. Throws cli::InputError.
Call from_json_line(const std::string& text, std::size_t line);

// Reads a history in whichever format its first line has. Throws cli::InputError.
std::vector<Call> read_history(int fd);

}  // namespace unilog::check
