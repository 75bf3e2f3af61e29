// The line reader, the history formats, and `unilog check` on the public histories.
#include <doctest/doctest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "tests/support/skip.hpp"
#include "tools/check/check.hpp"
#include "tools/text/text_input.hpp"

namespace unilog::check {
namespace {

using namespace std::string_literals;
using Lines = std::vector<std::string>;

void send(int fd, std::string_view bytes) {
  REQUIRE(::write(fd, bytes.data(), bytes.size()) == std::ssize(bytes));
}

struct MemoryFile {
  explicit MemoryFile(std::string_view bytes) {
    send(fd, bytes);
    ::lseek(fd, 0, SEEK_SET);
  }
  MemoryFile(const MemoryFile&) = delete;
  ~MemoryFile() { ::close(fd); }

  int fd = ::memfd_create("input", MFD_CLOEXEC);
};

Lines lines_of(const std::string& bytes, std::size_t limit = cli::LineReader::kDefaultMaxLine) {
  const MemoryFile file(bytes);
  cli::LineReader reader(file.fd, limit);
  Lines lines;
  while (const auto line = reader.next()) lines.push_back(std::to_string(reader.line_number()) + ':' + *line);
  return lines;
}

std::string utf16(std::u16string_view text, bool little) {
  std::string bytes;
  for (const char16_t unit : text)
    bytes += {char(little ? unit : unit >> 8), char(little ? unit >> 8 : unit)};
  return bytes;
}

std::vector<Call> history_of(const std::string& bytes) { return read_history(MemoryFile(bytes).fd); }

TEST_CASE("lines are read however they were saved") {
  const Lines expected = {"1:a é", "3:€ 😀"};
  CHECK(lines_of("a é\n\n€ 😀\n") == expected);
  CHECK(lines_of("\xEF\xBB\xBF"
                 "a é\r\n \t\r\n€ 😀") == expected);
  CHECK(lines_of("a é\r\r€ 😀\r") == expected);
  for (const bool little : {true, false}) {
    CHECK(lines_of(utf16(u"\uFEFFa é\r\n\r\n€ 😀\r\n", little)) == expected);
    CHECK(lines_of(utf16(u"a é\n\n€ 😀", little)) == expected);
    // The two halves of the last character come in different reads.
    CHECK(lines_of(utf16(std::u16string(32'767, u'a') + u"😀", little)) ==
          Lines{"1:" + std::string(32'767, 'a') + "😀"});
  }
  CHECK(lines_of("put \xFF\0\r\xE9\n"s) == Lines{"1:put \xFF\0\r\xE9"s});
  CHECK(lines_of("x") == Lines{"1:x"});
  CHECK(lines_of("").empty());
}

TEST_CASE("unreadable text is refused with its cause and line") {
  CHECK_THROWS_WITH(lines_of("ok\n123456\n", 5), doctest::Contains("line 2: the line is longer"));
  CHECK_THROWS_WITH(lines_of(utf16(u"a\nb", true) + 'c'), doctest::Contains("line 2: the UTF-16"));
  CHECK_THROWS_WITH(lines_of(utf16(u"a\n\xD800x\n", false)), doctest::Contains("line 2: the UTF-16"));
  for (const char16_t* broken : {u"a\n\xDC00x\n", u"a\nx\xD800", u"a\n\xD800\xD800"})
    CHECK_THROWS_WITH(lines_of(utf16(broken, true)), doctest::Contains("line 2: the UTF-16"));
  CHECK_THROWS_WITH(lines_of("\xFF\xFE\0\0a\0\0\0"s), doctest::Contains("UTF-32"));
  CHECK_THROWS_WITH(lines_of("\x1F\x8B\x08"), doctest::Contains("compressed"));
}

TEST_CASE("a line on a pipe is returned without waiting for the next") {
  int ends[2];
  REQUIRE(::pipe(ends) == 0);
  cli::LineReader reader(ends[0]);
  send(ends[1], "a\n");
  CHECK(*reader.next() == "a");
  CHECK_FALSE(reader.has_buffered_line());
  send(ends[1], "b\n\nc\n\nd");
  CHECK(*reader.next() == "b");
  CHECK(reader.has_buffered_line());
  CHECK(*reader.next() == "c");
  CHECK_FALSE(reader.has_buffered_line());
  ::close(ends[1]);
  CHECK(*reader.next() == "d");
  CHECK_FALSE(reader.next().has_value());
  ::close(ends[0]);
}

TEST_CASE("a history survives being written and read") {
  const std::vector<Call> calls = {
      {3, "put", {"é\n\"\0"s, "\xFF"}, 1, 2, {}, {}, 1},
      {4, "get", {"\xFF\xFE"}, 3, 4, "\xC0\x80\0"s, {}, 2},
      {5, "incr", {"k", "-1"}, 5, 6, {}, "not a number", 3},
      {6, "size", {}, 7, 8, std::int64_t{-9}, {}, 4},
      {7, "del", {""}, 9, {}, {}, {}, 5},
  };
  std::string text;
  for (const Call& call : calls) text += to_json_line(call) + '\n';
  CHECK(history_of(text) == calls);
  CHECK(
      to_json_line(calls[1]) ==
      R"({"client":4,"method":"get","args":[{"base64":"//4="}],"start":3,"end":4,"result":{"base64":"wIAA"}})");
}

TEST_CASE("the escapes of an EDN string keep it apart from other strings") {
  const auto calls = history_of(R"({:process 1, :type :invoke, :f :write, :value "\f\b\n\"\\\u00e9"})");
  CHECK(calls.at(0).args == Lines{"\f\b\n\"\\\\u00e9"});
}

TEST_CASE("a damaged history is refused with its cause and line") {
  const std::string call = "{\"method\":\"pop\",\"start\":1}\n";
  const std::string invoke = "{:process 1, :type :invoke, :f :get, :key \"k\", :value nil}\n";
  const std::vector<std::pair<std::string, const char*>> cases = {
      {"\nhello", "line 2: not a history"},
      {call + R"({"method":"pop")", "line 2: not valid JSON"},
      {call + "{\"method\":\"\xE9\"}", "line 2: not UTF-8"},
      {call + std::string(100'000, '['), "line 2: nested deeper"},
      {R"({"method":"pop","start":1,"ends":2})", "line 1: unknown field \"ends\""},
      {R"({"method":"pop","start":1,"result":"a"})", "needs an \"end\""},
      {R"({"method":"pop","start":1,"end":2,"end":9})", "line 1: an object has the key 'end' twice"},
      {R"({"method":"pop","start":1})" + "\0"s + call, "line 1: the JSON holds a NUL"},
      {R"({"method":"pop","start":1.5})", "64-bit integer"},
      {R"({"method":"push","start":1,"args":[{"base64":"?"}]})", "not valid base64"},
      {invoke + invoke, "line 2: the process still has a call open"},
      {invoke + "{:process 1, :type :ok, :f :get", "line 2: the line ends too early"},
      {"INFO jepsen.util - 3 :ok :read nil", "line 1: a response without its :invoke"},
  };
  for (const auto& item : cases) {
    CHECK_THROWS_WITH_AS(history_of(item.first), doctest::Contains(item.second), cli::InputError);
  }
}

TEST_CASE("check gives the published verdicts") {
  const auto directory = std::filesystem::path(UNILOG_SOURCE_DIR) / "../shared/data/histories";
  std::ifstream verdicts(directory / "verdicts.tsv");
  if (!verdicts) {
    SKIP("no public histories in ", directory.string());
    return;
  }
  std::string file, model, expected;
  std::getline(verdicts, file);
  int checked = 0;
  for (; verdicts >> file >> model >> expected; ++checked) {
    INFO(file);
    std::string text;
    std::getline(std::ifstream(directory / file), text, '\0');
    CHECK(check(model, history_of(text), 300).verdict ==
          (expected == "true" ? Verdict::kLinearizable : Verdict::kNotLinearizable));
  }
  CHECK(checked > 0);
}

}  // namespace
}  // namespace unilog::check
