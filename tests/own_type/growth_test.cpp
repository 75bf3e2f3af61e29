// A type gains methods while its objects, and programs that know only the old ones, live on.
#include <doctest/doctest.h>

#include <unilog/subscriber.hpp>

#include "tests/own_type/changing.hpp"
#include "tests/own_type/fixture.hpp"

namespace unilog::test {
namespace {

void restart_with(Sandbox& box, const std::string& name) {
  box.stop_daemon();
  box.daemon_arguments() = {"--plugin", own_plugin(name)};
  box.start_daemon();
}

const Options kSmall{.settings = {.log_size = 1 << 20}};

}  // namespace

TEST_CASE("a method is refused until the daemon has it, and then works on the stored object") {
  Sandbox box{{"--plugin", own_plugin("changing")}};
  Shared<NewTally> newer{"t", kSmall};
  Shared<OldTally> older{"t"};
  CHECK(older.call<&OldTally::add>(3) == 3);
  CHECK(newer.call<&NewTally::odd>());
  CHECK(
      contains(message_of(Errc::type_mismatch, [&] { newer.post<&NewTally::times>(2); }), "restart unilogd"));
  Batch<NewTally> batch;
  batch.add<&NewTally::add>(1);
  const auto product = batch.add<&NewTally::times>(2);
  CHECK(error_of([&] { newer.call(batch); }) == Errc::type_mismatch);
  CHECK(newer.position() == 1);
  CHECK(error_of([] { Shared<ReorderedTally>{"t"}; }) == Errc::type_mismatch);

  restart_with(box, "grown");
  box.ok({"checkpoint", "t"});
  CHECK(Shared<OldTally>{"t"}.call<&OldTally::add>(1) == 4);
  newer.call(batch);
  CHECK(batch.get(product) == 10);
  CHECK(box.ok({"call", "t", "times", "3"}) == "30");
  CHECK(contains(box.ok({"dump", "t"}), "times"));
  CHECK(box.cli({"verify", "t"}).status == 0);

  box.ok({"backup", "t", box.scratch("file")});
  box.ok({"restore", box.scratch("file"), "copy"});
  CHECK(box.ok({"call", "copy", "times", "2"}) == "60");

  restart_with(box, "changing");
  CHECK(contains(box.cli({"checkpoint", "t"}).err, "its method times"));
}

TEST_CASE("a program that meets a method that it lacks says so, and never skips it") {
  const Sandbox box{{"--plugin", own_plugin("grown")}};
  Shared<OldTally> older{"t", kSmall};
  Subscriber<OldTally> subscriber{"t"};
  Shared<NewTally> newer{"t"};
  newer.call<&NewTally::add>(5);
  CHECK(older.call<&OldTally::get>() == 5);
  SUBCASE("by itself") { newer.call<&NewTally::times>(2); }
  SUBCASE("in a batch") {
    Batch<NewTally> batch;
    batch.add<&NewTally::add>(0);
    batch.add<&NewTally::times>(2);
    newer.post(batch);
  }
  CHECK(subscriber.next().has_value());
  for (int again = 0; again < 2; ++again) {
    CHECK(error_of([&] { older.call<&OldTally::get>(); }) == Errc::type_mismatch);
    CHECK(error_of([&] { subscriber.next(); }) == Errc::type_mismatch);
  }
  CHECK(contains(message_of(Errc::type_mismatch, [&] { older.call<&OldTally::add>(1); }),
                 "rebuild it with the newer type"));
  CHECK(Shared<OldTally>{"t", {.access = Access::remote}}.call<&OldTally::get>() == 10);

  // A handle that has not met the entry yet learns of it from its first write, and makes no second one.
  Shared<OldTally> unaware{"t"};
  CHECK(error_of([&] { unaware.call<&OldTally::add>(1); }) == Errc::outcome_unknown);
  CHECK(error_of([&] { unaware.call<&OldTally::add>(1); }) == Errc::type_mismatch);
  CHECK(newer.call<&NewTally::get>() == 11);
}

}  // namespace unilog::test
