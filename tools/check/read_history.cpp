// Tells the formats apart, and reads Jepsen's two, in which a call is two lines and time is the line number.
#include <algorithm>
#include <map>
#include <set>
#include <stdexcept>
#include <string_view>

#include "tools/check/history.hpp"
#include "tools/check/part.hpp"
#include "tools/text/text_input.hpp"

namespace unilog::check {
namespace {

constexpr std::string_view kLogMarker = "jepsen.util";
constexpr std::string_view kBlanks = " \t,";
constexpr int kMaxNesting = 16;

// An EDN value, flattened to its atoms. nil has none.
using Atoms = std::vector<std::string>;

class EdnParser {
 public:
  explicit EdnParser(std::string_view text) : rest_(text) {}

  bool skip(char expected) {
    if (at_end() || rest_.front() != expected) return false;
    rest_.remove_prefix(1);
    return true;
  }

  bool at_end() {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(kBlanks), rest_.size()));
    return rest_.empty();
  }

  Atoms value() {
    Atoms atoms;
    int depth = 0;
    do {
      if (at_end()) throw std::invalid_argument("the line ends too early; is the file cut short?");
      if (skip('[') || skip('{')) {
        if (++depth > kMaxNesting) throw std::invalid_argument("nested too deeply");
      } else if (skip(']') || skip('}')) {
        if (--depth < 0) throw std::invalid_argument("a value is missing before a closing bracket");
      } else if (skip('"')) {
        atoms.push_back(string());
      } else {
        const std::string_view atom = rest_.substr(0, rest_.find_first_of(" \t,[]{}\""));
        rest_.remove_prefix(atom.size());
        if (atom != "nil") atoms.emplace_back(atom);
      }
    } while (depth > 0);
    return atoms;
  }

  std::string atom() {
    Atoms atoms = value();
    if (atoms.size() != 1) throw std::invalid_argument("expected a number, a keyword or a string");
    return atoms.front();
  }

 private:
  std::string string() {
    std::string text;
    for (std::size_t i = 0; i < rest_.size(); ++i) {
      char c = rest_[i];
      if (c == '"') {
        rest_.remove_prefix(i + 1);
        return text;
      }
      if (c == '\\' && i + 1 < rest_.size()) {
        // Any other escape stays as it is written, so that strings that differ go on differing.
        if (const std::size_t at = std::string_view("ntrbf\"\\").find(rest_[i + 1]);
            at != std::string_view::npos) {
          c = "\n\t\r\b\f\"\\"[at];
          ++i;
        }
      }
      text += c;
    }
    throw std::invalid_argument("a string has no closing quote");
  }

  std::string_view rest_;
};

struct Event {
  std::string process, type, function;
  std::optional<std::string> key;
  Atoms value;
};

// INFO  jepsen.util - 2 :invoke :cas [3 0]
Event parse_log_line(std::string_view line) {
  const std::size_t marker = line.find(kLogMarker);
  if (marker == std::string_view::npos) throw std::invalid_argument("not a jepsen.util line like the first");
  EdnParser parser(line.substr(marker + kLogMarker.size()));
  parser.skip('-');
  return {
      .process = parser.atom(), .type = parser.atom(), .function = parser.atom(), .value = parser.value()};
}

// {:process 9, :type :invoke, :f :append, :key "0", :value "x"}
Event parse_map_line(std::string_view line) {
  EdnParser parser(line);
  if (!parser.skip('{')) throw std::invalid_argument("not an EDN map like the first line");
  Event event;
  while (!parser.skip('}')) {
    const std::string field = parser.atom();
    if (field == ":process") {
      event.process = parser.atom();
    } else if (field == ":type") {
      event.type = parser.atom();
    } else if (field == ":f") {
      event.function = parser.atom();
    } else if (field == ":key") {
      event.key = parser.atom();
    } else if (Atoms value = parser.value(); field == ":value") {
      event.value = std::move(value);
    }
  }
  if (!parser.at_end()) throw std::invalid_argument("text follows the map; write one map a line");
  return event;
}

// Pairs each invocation with the next event of its process.
class EventPairer {
 public:
  void add(const Event& event, std::size_t line) {
    if (event.process == ":nemesis") return;
    const auto client = parse_integer(event.process);
    if (!client || !event.function.starts_with(':')) {
      throw std::invalid_argument("an event needs a process number, a type and a function");
    }
    if (event.type == ":invoke") {
      invoke(event, *client, line);
    } else if (event.type == ":ok" || event.type == ":fail" || event.type == ":info") {
      complete(event, *client, line);
    } else {
      throw std::invalid_argument("the type must be :invoke, :ok, :fail or :info");
    }
  }

  std::vector<Call> finish() {
    for (auto& [client, call] : open_) calls_.push_back(std::move(call));
    // In this format a missing key reads as the empty string.
    for (const std::string& key : keys_) calls_.push_back({.method = "put", .args = {key, ""}, .end = 0});
    return std::move(calls_);
  }

 private:
  static bool is_read(const Call& call) { return call.method == "read" || call.method == "get"; }

  void invoke(const Event& event, std::int64_t client, std::size_t line) {
    Call call{.client = client, .method = event.function.substr(1), .start = Time(line), .line = line};
    if (event.key) call.args.push_back(*keys_.insert(*event.key).first);
    if (!is_read(call)) call.args.insert(call.args.end(), event.value.begin(), event.value.end());
    if (const auto [open, added] = open_.emplace(client, std::move(call)); !added) {
      throw std::invalid_argument("the process still has a call open, from line " +
                                  std::to_string(open->second.line));
    }
  }

  void complete(const Event& event, std::int64_t client, std::size_t line) {
    auto open = open_.extract(client);
    if (!open || open.mapped().method != event.function.substr(1)) {
      throw std::invalid_argument("a response without its :invoke; is the start of the file missing?");
    }
    Call& call = open.mapped();
    if (event.type == ":fail" && call.method != "cas") return;  // It had no effect, and saw nothing.
    if (event.type != ":info") {
      call.end = Time(line);
      if (call.method == "cas") call.result = event.type == ":ok";
      if (is_read(call) && event.value.size() > 1) throw std::invalid_argument("a read returns one value");
      if (is_read(call) && !call.args.empty()) call.result = std::string();
      if (is_read(call) && !event.value.empty()) call.result = event.value.front();
    }
    calls_.push_back(std::move(call));
  }

  std::map<std::int64_t, Call> open_;
  std::set<std::string> keys_;
  std::vector<Call> calls_;
};

enum class Format { kJsonLines, kJepsenLog, kEdnMaps };

Format detect_format(std::string_view line) {
  if (EdnParser parser(line); parser.skip('{'))
    return parser.skip(':') ? Format::kEdnMaps : Format::kJsonLines;
  if (line.find(kLogMarker) != std::string_view::npos) return Format::kJepsenLog;
  throw std::invalid_argument("not a history; expected one JSON object or EDN map a line, or a Jepsen log");
}

}  // namespace

std::vector<Call> read_history(int fd) {
  cli::LineReader reader(fd);
  std::optional<Format> format;
  std::vector<Call> calls;
  EventPairer events;
  try {
    while (const auto line = reader.next()) {
      if (!format) format = detect_format(*line);
      if (format == Format::kJsonLines) {
        calls.push_back(from_json_line(*line, reader.line_number()));
      } else {
        const auto parse = format == Format::kEdnMaps ? parse_map_line : parse_log_line;
        events.add(parse(*line), reader.line_number());
      }
    }
  } catch (const std::invalid_argument& error) {
    throw cli::InputError(reader.line_number(), error.what());
  }
  if (format == Format::kJsonLines) return calls;
  return events.finish();
}

}  // namespace unilog::check
