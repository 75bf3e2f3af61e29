// The examples that are plugins, run as their README says.
#include <doctest/doctest.h>

#include <algorithm>
#include <sstream>

#include "tests/support/sandbox.hpp"

using namespace unilog::test;

namespace {

const std::string kExamples = UNILOG_BUILD_DIR "/examples/";

}  // namespace

TEST_CASE("the bank is a complete type in under 30 lines, and is the one in the manual") {
  const std::string header = read_file(UNILOG_SOURCE_DIR "/examples/bank/bank.hpp");
  CHECK(std::count(header.begin(), header.end(), '\n') < 30);
  CHECK(contains(read_file(UNILOG_SOURCE_DIR "/docs/types.md"), header.substr(header.find("#include"))));

  const Sandbox box({"--plugin", kExamples + "bank/bank.so"});
  CHECK(run({kExamples + "bank/bank"}).out == "bob has 30\n");
  CHECK(run({kExamples + "bank/bank"}).out == "bob has 60\n");
  CHECK(contains(box.cli({"call", "bank", "transfer", "bob", "ada", "61"}).err, "bob has too little"));
  CHECK(box.ok({"call", "bank", "balance", "ada"}) == "140");
}

TEST_CASE("the order book matches by price and then by time") {
  const Sandbox box({"--plugin", kExamples + "order_book/order_book.so"});
  box.create("book", "order_book");
  box.ok({"call", "book", "-"}, "sell 101 5\nsell 100 5\nsell 100 7\nbuy 98 4\nbuy 99 1\n");
  CHECK(box.ok({"call", "book", "depth", "9"}) == "[[[99,1],[98,4]],[[100,12],[101,5]]]");
  CHECK(box.ok({"call", "book", "buy", "101", "13"}) == "[6,[[2,100,5],[3,100,7],[1,101,1]],0]");
  CHECK(box.ok({"call", "book", "sell", "99", "3"}) == "[7,[[5,99,1]],2]");
  CHECK(box.ok({"call", "book", "-"}, "cancel 4\ncancel 4\ncancel 2\n") == "true\nfalse\nfalse");
  CHECK(box.cli({"call", "book", "buy", "0", "1"}).status == 1);
  CHECK(box.ok({"call", "book", "depth", "1"}) == "[[],[[99,2]]]");
}

TEST_CASE("traders in several processes lose no quantity") {
  const Sandbox box({"--plugin", kExamples + "order_book/order_book.so"});
  const std::string client = kExamples + "order_book/order_book";
  box.create("book", "order_book");
  std::vector<Child> traders;
  for (const char* name : {"a", "b", "c"}) {
    traders.emplace_back([&] { write_file(box.scratch(name), run({client, "book", "5000"}).out); });
  }
  for (Child& trader : traders) REQUIRE(trader.wait() == 0);

  // A trade takes its quantity from two orders.
  std::int64_t open = 0;
  for (const char* name : {"a", "b", "c"}) {
    std::istringstream report(read_file(box.scratch(name)));
    std::int64_t ordered = 0;
    std::int64_t traded = 0;
    std::string word;
    report >> ordered >> word >> traded;
    CHECK(traded > 0);
    open += ordered - 2 * traded;
  }
  std::string depth = box.ok({"call", "book", "depth", "100"});
  std::replace_if(
      depth.begin(), depth.end(), [](char c) { return c < '0' || c > '9'; }, ' ');
  std::istringstream levels(depth);
  for (std::int64_t price = 0, quantity = 0; levels >> price >> quantity;) open -= quantity;
  CHECK(open == 0);
  CHECK(run({client, "book", "many"}).status == 2);
}
