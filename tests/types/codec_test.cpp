// The encoding of values, its schema, and JSON in both directions.
#include <doctest/doctest.h>

#include <array>
#include <map>
#include <set>
#include <unordered_map>

#include "tests/support/sandbox.hpp"
#include "tools/text/schema.hpp"
#include "tools/text/words.hpp"

using namespace unilog;
using namespace unilog::detail;
using unilog::test::error_of;

namespace {

enum class Side : std::uint8_t { buy, sell };

struct Order {
  Side side;
  std::optional<std::int32_t> limit;
  std::string owner;
  std::array<double, 2> range;
  bool operator==(const Order&) const = default;
};

struct Book {
  std::vector<Order> orders;
  std::map<std::string, std::set<std::int16_t>> tags;
  std::variant<std::monostate, bool, std::chrono::milliseconds> mark;
  std::vector<bool> flags;
  bool operator==(const Book&) const = default;
};

const Book kBook{{{Side::sell, -5, "ada\n", {0.5, 1e300}}, {Side::buy, {}, "\xff", {}}},
                 {{"a", {1, 2}}},
                 std::chrono::milliseconds{7},
                 {true, false}};

struct WithPointer {
  int* pointer;
};

}  // namespace

static_assert(Encodable<Book> && Storable<Book>);
static_assert(!Encodable<WithPointer> && !Encodable<std::vector<WithPointer>>);
static_assert(Encodable<std::string_view> && !Storable<std::vector<std::string_view>>);
// A forged count of items that take no bytes would never run out of them.
static_assert(!Encodable<std::vector<std::monostate>> &&
              !Storable<std::vector<std::pair<std::monostate, std::tuple<>>>>);
static_assert(Encodable<std::map<int, std::monostate>> &&
              Encodable<std::vector<std::optional<std::monostate>>>);

TEST_CASE("the bytes are those of the format") {
  CHECK(encode(std::tuple{std::uint16_t{0x0102}, std::string("ab"), std::optional<bool>{true}}) ==
        "\x02\x01\x02"
        "ab\x01\x01");
  CHECK(encode(std::string(300, 'x')).substr(0, 3) == "\xac\x02x");
  CHECK(schema_of<Book>() == "(l(Bois(dd))m(slh)<n?q>l?)");
}

TEST_CASE("a value comes back whole, and no prefix or extension of it decodes") {
  const std::string bytes = encode(kBook);
  CHECK(decode<Book>(bytes) == kBook);
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    CHECK(error_of([&] { decode<Book>(bytes.substr(0, size)); }) == Errc::damaged);
  }
  CHECK(error_of([&] { decode<Book>(bytes + "x"); }) == Errc::damaged);
}

TEST_CASE("equal unordered containers have equal bytes") {
  std::unordered_map<int, int> up;
  std::unordered_map<int, int> down(1000);
  for (int i = 0; i < 100; ++i) up[i] = down[99 - i] = 1;
  CHECK(encode(up) == encode(down));
}

TEST_CASE("JSON and bytes convert both ways by the schema") {
  const cli::MethodSchema method =
      cli::method_schemas({.methods = {{"m", schema_of<std::tuple<Book>>(), "n"}}}).front();
  const std::string json = cli::to_json(method.parameters[0], encode(kBook));
  CHECK(json ==
        R"([[[1,-5,"ada\n",[0.5,1e+300]],[0,null,{"base64":"/w=="},[0,0]]],{"a":[1,2]},[2,7],[true,false]])");
  Writer out;
  method.encode({&json, 1}, false, out);
  CHECK(decode<Book>(out.bytes()) == kBook);
  for (const std::string& bad : {std::string("[1]"), std::string("{"), std::string(100'000, '[')}) {
    CHECK(error_of([&] { method.encode({&bad, 1}, false, out); }) == Errc::invalid_argument);
  }
}

TEST_CASE("words split as in a shell") {
  using Words = std::vector<std::string>;
  CHECK(cli::split_words(R"( put  'a b'"c\"\d" '' e\ f $'\x00\n\101' )") ==
        Words{"put", R"(a bc"\d)", "", "e f", std::string("\0\nA", 3)});
  for (const char* bad : {"'a", "\"a", "a\\", "$'\\q'"}) {
    CHECK(error_of([&] { cli::split_words(bad); }) == Errc::invalid_argument);
  }
}

TEST_CASE("sizes read as people write them") {
  for (const char* size : {"64M", "64MiB", "64mb", "64 MB", "65536k", "67108864", "0.0625G"}) {
    CHECK(cli::parse_size(size) == 64 << 20);
  }
  for (const char* bad : {"", "M", "-1M", "64X", "64Mx", "nan", "1e99", "99999999999T"}) {
    CHECK(error_of([&] { cli::parse_size(bad); }) == Errc::invalid_argument);
  }
}

TEST_CASE("a state with a mutable field at any depth is not compared by its encoding") {
  struct Cached {
    std::int64_t total;
    mutable std::int64_t reads;
  };
  struct Outer {
    std::map<std::string, Cached> parts;
  };
  CHECK(encodes_alike<Book>());
  CHECK(!encodes_alike<Cached>());
  CHECK(!encodes_alike<Outer>());
}

TEST_CASE("an adaptor is encoded as the container inside it") {
  CHECK(schema_of<std::stack<std::string>>() == "ls");
  CHECK(!Storable<std::priority_queue<int, std::vector<int>, bool (*)(int, int)>>);
  const std::deque<std::int32_t> items{1, 3, 2};
  CHECK(decode<std::queue<std::int32_t>>(encode(items)) == std::queue(items));
  CHECK(encode(std::stack(items)) == encode(items));
  CHECK(decode<std::priority_queue<std::int32_t>>(encode(items)).top() == 3);
}
