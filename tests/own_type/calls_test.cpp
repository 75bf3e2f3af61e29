// A user's type as a plugin: encodings, exceptions, both kinds of non-determinism, and compile errors.
#include <doctest/doctest.h>

#include <sstream>
#include <unilog/subscriber.hpp>

#include "tests/own_type/fixture.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_CASE_FIXTURE(DepotBox, "aggregates and containers cross between C++, call, dump and a checkpoint") {
  const std::string bolt = R"(["bolt",1.5,["m4","steel"],1,[1,"b-7"],[4,-20]])";
  CHECK(box.ok({"call", "d", "store", bolt}) == "null");
  auto depot = open();
  CHECK(depot.call<&Depot::find>("bolt") ==
        Part{"bolt", 1.5, {"steel", "m4"}, Colour::green, "b-7", {4, -20}});
  const Part nut{"nut", {}, {}, Colour::red, 9, {}};
  depot.call<&Depot::store>(nut);
  CHECK(box.ok({"call", "d", "find", "nut"}) == R"(["nut",null,[],0,[0,9],[0,0]])");
  CHECK(box.ok({"call", "d", "have", R"(["nut","cog"])"}) == R"({"cog":false,"nut":true})");
  CHECK(contains(box.ok({"dump", "d"}), "store " + bolt));
  CHECK(contains(box.ok({"dump", "d", "--json"}), R"("method":"store","args":[)" + bolt + "]"));
  CHECK(box.cli({"call", "d", "store", R"(["bolt"])"}).status != 0);
  CHECK(box.stat("d").tail == 2);

  box.ok({"checkpoint", "d"});
  box.kill_daemon();
  box.start_daemon();
  CHECK(box.ok({"call", "d", "find", "bolt"}) == bolt);
  CHECK(open().call<&Depot::find>("nut") == nut);
}

TEST_CASE_FIXTURE(DepotBox, "an exception is the response of its caller alone") {
  auto bystander = open();
  for (const Access access : {Access::replica, Access::threads, Access::remote}) {
    auto depot = open(access);
    CHECK_THROWS_WITH_AS(depot.call<&Depot::add>(-1), "the total would be negative", Error);
    CHECK_THROWS_WITH_AS(depot.call<&Depot::find>("cog"), "no part is named cog", Error);
    CHECK_THROWS_WITH_AS(depot.call<&Depot::draw>(0), "nothing to draw from", Error);
    CHECK(error_of([&] { depot.call<&Depot::add>(0); }) == Errc::rejected);
    depot.post<&Depot::add>(-1);
    CHECK(bystander.call<&Depot::sum>() == 0);
  }
  const Output failed = box.cli({"call", "d", "add", "-1"});
  CHECK(failed.status == 1);
  CHECK(contains(failed.err, "the total would be negative"));
}

TEST_CASE("the daemon has only the types that its operator names, and tells their versions apart") {
  Sandbox box;
  CHECK_THROWS_WITH_AS(DepotBox::open(), doctest::Contains("--plugin"), Error);
  box.stop_daemon();
  box.daemon_arguments() = {"--plugin", depot_plugin(1), "--plugin", depot_plugin(2)};
  box.start_daemon();
  CHECK(DepotBox::open().call<&Depot::add>(1) == 1);
  box.create("newest", "depot");
  CHECK(box.stat("d").manifest.type.version == 1);
  CHECK(box.stat("newest").manifest.type.version == 2);
  CHECK(error_of([] { Shared<Depot>{"newest"}; }) == Errc::type_mismatch);
}

TEST_CASE_FIXTURE(DepotBox,
                  "every replica gets the logged time, which never decreases, and the logged seed") {
  auto depot = open();
  const Depot::Stamp first = depot.call<&Depot::stamp>();
  CHECK(std::chrono::abs(first.first - std::chrono::system_clock::now()) < 10min);
  std::vector<Child> children;
  children.reserve(3);
  for (int i = 0; i < 3; ++i) {
    children.emplace_back([&] {
      for (int call = 0; call < 500; ++call) depot.call<&Depot::stamp>();
    });
  }
  for (Child& child : children) CHECK(child.wait() == 0);
  const Depot::Stamp last = open(Access::remote).call<&Depot::stamp>();

  const auto stamps = depot.read([](const Depot& state) { return state.stamps; });
  CHECK(stamps.front() == first);
  CHECK(stamps.back() == last);
  CHECK(open().read([&](const Depot& state) { return state.stamps == stamps; }));
  CHECK(std::is_sorted(stamps.begin(), stamps.end(), [](auto a, auto b) { return a.first < b.first; }));
  std::set<std::uint64_t> numbers;
  for (const Depot::Stamp& stamp : stamps) numbers.insert(stamp.second);
  CHECK(numbers.size() == 1502);
}

TEST_CASE_FIXTURE(DepotBox, "each decided call has one outcome, chosen on the state that it meets") {
  constexpr std::size_t kCalls = 300;
  const auto responses = make_shared_across_forks<std::array<Draw, 3 * kCalls>>();
  std::vector<Child> children;
  for (const Access access : {Access::replica, Access::threads, Access::remote}) {
    children.emplace_back([&, first = children.size() * kCalls] {
      auto depot = open(access);
      for (std::size_t i = 0; i < kCalls; ++i) (*responses)[first + i] = depot.call<&Depot::draw>(1000);
    });
  }
  for (const Access access : {Access::replica, Access::remote}) {
    children.emplace_back([&] {
      auto depot = open(access);
      for (std::size_t i = 0; i < kCalls; ++i) {
        const std::int64_t before = depot.call<&Depot::sum>();
        i % 2 == 0 ? depot.post<&Depot::draw>(1000) : depot.post<&Depot::add>(1);
        expect(depot.call<&Depot::sum>() > before, "a post returned before it took effect");
      }
    });
  }
  box.ok({"checkpoint", "d"});
  for (Child& child : children) CHECK(child.wait() == 0);

  const Depot state = open().read([](const Depot& seen) { return seen; });
  CHECK(state.draws.size() == 4 * kCalls);
  CHECK(state.stale_draws == 0);
  CHECK(open(Access::remote).call<&Depot::all_draws>() == state.draws);
  std::map<std::int64_t, Draw> unclaimed;
  for (const Draw& draw : state.draws) unclaimed[draw.before] = draw;
  for (const Draw& response : *responses) {
    const auto claimed = unclaimed.extract(response.before);
    REQUIRE((claimed && claimed.mapped() == response));
  }
}

TEST_CASE_FIXTURE(DepotBox, "another client decides for a paused one, and a subscriber sees who won") {
  box.stop_daemon();
  Child paused([parent = getpid()] {
    signal_in_method = SIGSTOP;
    expect(open().call<&Depot::draw>(1).chooser == parent);
  });
  REQUIRE(stops(paused));
  auto depot = open();
  CHECK(depot.call<&Depot::sum>() == 0);
  CHECK(depot.call<&Depot::add>(10) == 11);
  paused.resume();
  CHECK(paused.wait() == 0);
  CHECK(depot.call<&Depot::sum>() == 11);

  // The log holds the draw, the add, this process's outcome and the child's.
  for (std::uint64_t from = 0; from < 4; ++from) {
    Subscriber<Depot> subscriber{"d", from};
    if (from == 0) {
      const auto invocation = subscriber.next().value().calls[0];
      CHECK(invocation.arguments<&Depot::draw>() == std::tuple{1});
      CHECK(!invocation.decision<&Depot::draw>());
    }
    if (from <= 1) CHECK(subscriber.next().value().calls[0].method() == "add");
    if (from <= 2) {
      const auto won = subscriber.next().value();
      CHECK(won.decides == 0);
      CHECK(won.calls[0].decision<&Depot::draw>().value().update == Draw{0, 1, getpid()});
      CHECK(!won.calls[0].arguments<&Depot::draw>());
    }
    const auto lost = subscriber.next().value();
    CHECK((!lost.decides && lost.calls.empty()));
    CHECK(!subscriber.next());
  }
}

TEST_CASE_FIXTURE(DepotBox, "the keeper decides for a dead client") {
  box.stop_daemon();
  Child killed([] {
    signal_in_method = SIGKILL;
    open().call<&Depot::draw>(1);
  });
  CHECK(killed.wait() == 128 + SIGKILL);
  auto reader = open(Access::read_only);
  CHECK(reader.call<&Depot::sum>() == 0);
  box.start_daemon();
  REQUIRE(eventually([&] { return reader.call<&Depot::sum>() == 1; }));
  CHECK(reader.call<&Depot::all_draws>().at(0).chooser == box.keeper_pid("d"));
  CHECK(contains(box.ok({"dump", "d"}), "(outcome)"));
}

TEST_CASE("a mistake is a short compile error that names the broken rule") {
  const std::string headers = UNILOG_SOURCE_DIR "/libclient/include";
  const Output output = run(
      {"env", "LC_ALL=C", UNILOG_COMPILER, "-std=c++20", "-fsyntax-only", "-I", headers, "-x", "c++", "-"},
      R"(
    #include <unilog/shared.hpp>
    struct Plain { int n; int get() const; void set(int); void unlisted(); void point(int*); };
    template <> inline constexpr auto unilog::type_of<Plain> =
        type("plain", 1, method<&Plain::get>("get"), method<&Plain::set>("set"));
    struct Forgotten { int n; };
    struct Pointing { int* n; int get() const; };
    template <> inline constexpr auto unilog::type_of<Pointing> = type("p", 1, method<&Pointing::get>("get"));

    unilog::Shared<Forgotten>* a;
    unilog::Shared<Pointing>* b;
    auto c = unilog::method<&Plain::point>("point");
    void d(unilog::Shared<Plain>& plain) { plain.call<&Plain::unlisted>(); }
    void e(unilog::Shared<Plain>& plain) { plain.call<&Plain::set>("text"); }
  )");
  INFO(output.err);
  CHECK(output.status == 1);
  for (const char* rule :
       {"DeclaredWithTypeOf", "Storable", "HasEncodableArguments", "MethodListedInTypeOf", "CallableWith"}) {
    // A rule that is only quoted, as part of a signature, explains nothing.
    std::istringstream lines(output.err);
    bool blamed = false;
    for (std::string line; std::getline(lines, line);) {
      blamed |= contains(line, rule) && (contains(line, "satisfaction of") || contains(line, "because"));
    }
    CHECK_MESSAGE(blamed, rule);
  }
  CHECK(!contains(output.err, "/c++/"));  // nothing breaks inside the standard library
  CHECK(std::count(output.err.begin(), output.err.end(), '\n') < 5 * 30);
}
