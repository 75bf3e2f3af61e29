// The kinds of handle on one kv: they agree with each other, and with a plain map.
#include <doctest/doctest.h>

#include <map>
#include <random>
#include <thread>
#include <unilog/subscriber.hpp>

#include "tests/table/table_support.hpp"

using namespace unilog;
using namespace unilog::test;

TEST_SUITE_BEGIN("handles");

namespace {

using State = Kv::State;

// Makes random calls on random handles, and compares each response with a map's.
class Agreement {
 public:
  explicit Agreement(std::uint64_t seed) : random_(seed) {
    for (const AccessChoice access : std::initializer_list<AccessChoice>{
             Access::shared, Access::shared, Access::replica, {}, Access::read_only}) {
      handles_.emplace_back("kv", Options{.access = access});
    }
  }

  void step() {
    write(handles_[below(handles_.size() - 1)]);
    read(handles_[below(handles_.size())]);
    if (below(200) == 0) handles_[0] = Kv{"kv", kShared};
  }

  void compare_all() {
    for (Kv& kv : handles_) {
      REQUIRE(kv.size() == model_.size());
      for (const auto& [key, item] : model_) REQUIRE(kv.get(key) == item.value);
    }
  }

  std::uint64_t size() const { return model_.size(); }

 private:
  struct Item {
    std::string value;
    bool ends = false;
  };

  std::uint64_t below(std::uint64_t limit) { return random_() % limit; }
  std::string some_key() { return cat("k", below(below(2) == 0 ? 8 : 300)); }
  std::string some_value() { return value_of(random_(), below(below(16) == 0 ? 30'000 : 100)) + "."; }

  std::optional<std::string> held(const std::string& key) const {
    const auto found = model_.find(key);
    return found != model_.end() ? std::optional{found->second.value} : std::nullopt;
  }

  std::int64_t add(const std::string& key, std::int64_t amount, bool ends) {
    Item& item = model_.try_emplace(key, Item{"0", ends}).first->second;
    return std::stoll(item.value = std::to_string(std::stoll(item.value) + amount));
  }

  std::vector<std::string> keys(const std::string& prefix, std::size_t limit) const {
    std::vector<std::string> found;
    for (auto at = model_.lower_bound(prefix);
         at != model_.end() && at->first.starts_with(prefix) && found.size() < limit; ++at) {
      found.push_back(at->first);
    }
    return found;
  }

  void write(Kv& kv) {
    const std::string key = some_key();
    const std::string counted = cat("n", below(4));
    const std::string value = some_value();
    const bool present = model_.contains(key);
    const bool ends = below(4) == 0;
    INFO("a write of ", key, " on handle ", &kv - handles_.data());
    switch (below(12)) {
      case 0:
        REQUIRE(kv.del(key) == (model_.erase(key) > 0));
        break;
      case 1:
        REQUIRE(kv.put_if_absent(key, value, ends ? std::optional{1h} : std::nullopt) == !present);
        model_.try_emplace(key, Item{value, ends});
        break;
      case 2:
        REQUIRE(kv.cas(key, ends ? "other" : held(key).value_or(""), value) == (present && !ends));
        if (present && !ends) model_[key].value = value;
        break;
      case 3:
        REQUIRE((ends ? kv.incr(counted, 3, 1h) : kv.incr(counted, 3)) == add(counted, 3, ends));
        REQUIRE(kv.ttl(counted).has_value() == model_[counted].ends);
        break;
      case 4:
        REQUIRE(kv.expire(key, 1h) == present);
        if (present) model_[key].ends = true;
        break;
      case 5:
        REQUIRE(kv.ttl(key).has_value() == (present && model_[key].ends));
        break;
      case 6:
        batch(kv);
        break;
      case 7:
        below(8) == 0 ? let_expire(kv, ends ? counted : key) : void();
        break;
      default:
        ends ? kv.put(key, value, 1h) : kv.put(key, value);
        model_[key] = {value, ends};
    }
    if (below(700) != 0) return;
    kv.clear();
    model_.clear();
  }

  // `ttl` logs a time, which a read-only handle and a `sync` object need in order to see the key go.
  void let_expire(Kv& kv, const std::string& key) {
    kv.expire(key, 1ms);
    std::this_thread::sleep_for(2ms);
    REQUIRE(!kv.ttl(key));
    model_.erase(key);
  }

  // Its reads see its own writes.
  void batch(Kv& kv) {
    Batch<State> calls;
    std::vector<std::function<bool()>> checks;
    const auto expect_response = [&](auto ticket, auto response) {
      checks.emplace_back([&calls, ticket, response] { return calls.get(ticket) == response; });
    };
    for (std::uint64_t left = 1 + below(8); left > 0; --left) {
      const std::string key = some_key();
      const std::uint64_t choice = below(200);
      if (choice < 60) {
        calls.add<&State::put>(key, (model_[key] = {cat("batch ", random_())}).value);
      } else if (choice < 120) {
        expect_response(calls.add<&State::get>(key), held(key));
      } else if (choice < 150) {
        expect_response(calls.add<&State::del>(key), model_.erase(key) > 0);
      } else if (choice < 170) {
        expect_response(calls.add<&State::incr>("n0", 1), add("n0", 1, false));
      } else if (choice < 190) {
        expect_response(calls.add<&State::size>(), model_.size());
      } else if (choice < 199) {
        expect_response(calls.add<&State::keys>("k1", 5), keys("k1", 5));
      } else {
        calls.add<&State::clear>();
        model_.clear();
      }
    }
    if (below(4) == 0) return kv.post(calls);
    kv.call(calls);
    for (const auto& check : checks) REQUIRE(check());
  }

  void read(Kv& kv) {
    const std::string key = some_key();
    const std::string other = some_key();
    std::string into = "as it was";
    INFO("a read of ", key, " on handle ", &kv - handles_.data());
    switch (below(8)) {
      case 0:
        REQUIRE(kv.size() == model_.size());
        break;
      case 1:
        REQUIRE(kv.keys(key.substr(0, 2), 20) == keys(key.substr(0, 2), 20));
        break;
      case 2:
        REQUIRE(kv.view(key) == held(key));
        break;
      case 3:
        REQUIRE(kv.get(key, into) == model_.contains(key));
        REQUIRE(into == held(key).value_or("as it was"));
        break;
      case 4:
        REQUIRE(kv.read([&](const State& state) {
          const auto first = state.get(key);
          return state.get(other) == held(other) && state.size() == model_.size() && first == held(key);
        }));
        break;
      default:
        REQUIRE(kv.get(key) == held(key));
    }
  }

  std::mt19937_64 random_;
  std::vector<Kv> handles_;  // the last is read-only
  std::map<std::string, Item> model_;
};

struct Probe : Kv {
  using Kv::Kv;
  // While nobody writes.
  bool has_replica() {
    get("any");
    return if_current() != nullptr;
  }
};

}  // namespace

TEST_CASE("every kind of handle agrees with a map, under each durability, whatever the keeper does") {
  for (const std::string durability : {"memory", "async", "sync"}) {
    INFO(durability);
    const bool sync = durability == "sync";
    const TableBox box({"--durability", durability, "--log-size", "4M"});
    Agreement agreement(seed());
    for (int stretch = 0; stretch < (sync ? 4 : 24); ++stretch) {
      if (stretch % 12 == 3) box.kill_keeper();
      std::optional<KeeperPause> pause;
      if (!sync && stretch % 2 == 0) pause.emplace(box);
      for (int i = 0; i < 200; ++i) agreement.step();
      // It counts an expired key until the keeper has freed that.
      REQUIRE(box.table().items >= agreement.size());
      if (!pause) REQUIRE(eventually([&] { return box.table().items == agreement.size(); }));
    }
    agreement.compare_all();
    box.ok({"verify", "kv"});
    CHECK(box.table().evicted == 0);
  }
}

TEST_CASE("a key expires for readers of the shared copy, with the daemon or without") {
  TableBox box;
  Kv kv{"kv", kShared};
  kv.put("stays", "v");
  kv.put("in the table", "v", 300ms);
  box.ok({"checkpoint", "kv"});
  SUBCASE("running") {}
  SUBCASE("down") { box.kill_daemon(); }
  CHECK(kv.incr("in the log", 1, 20ms) == 1);
  CHECK(eventually([&] { return !kv.get("in the log"); }));
  CHECK(eventually([&] { return kv.size() == 1; }));
  for (const Options& options : {kShared, kReplica})
    CHECK(Kv{"kv", options}.keys() == std::vector<std::string>{"stays"});
}

TEST_CASE("a subscriber sees the writes of handles that have no replica") {
  const TableBox box;
  Subscriber<State> subscriber{"kv"};
  Kv kv{"kv", kShared};
  kv.put("a", value_of(1, 40'000));
  kv.put_if_absent("b", "2");
  kv.incr("c", 1, 1h);
  kv.clear();
  CHECK(std::get<1>(subscriber.next(30s).value().calls[0].arguments<&State::put>().value()) ==
        value_of(1, 40'000));
  for (const std::string_view method : {"put_if_absent", "increx", "clear"})
    CHECK(subscriber.next(30s).value().calls[0].method() == method);
  CHECK(!subscriber.next());
}

TEST_CASE("read(function) sees one state, however much is written meanwhile") {
  const TableBox box;
  Kv writer{"kv", kShared};
  fill(writer, "k", 500, 2000);
  box.ok({"checkpoint", "kv"});
  writer.put("in the log", "v");
  for (const Access access : {Access::shared, Access::read_only}) {
    Kv{"kv", {.access = access}}.read([&](const State& state) {
      const auto early = state.get("k0");
      writer.clear();
      for (int size = 1000; size < 4000; size += 1000) fill(writer, "k", 600, size);
      box.kill_keeper();
      writer.clear();
      fill(writer, "k", 500, 2000);
      writer.put("in the log", "v");
      writer.put("later", "v");
      CHECK(early == value_of(0, 2000));
      CHECK(state.size() == 501);
      CHECK(!state.get("later"));
      CHECK(state.get("in the log") == "v");
      for (int i = 0; i < 500; ++i) REQUIRE(state.get(cat("k", i)) == value_of(i, 2000));
    });
    writer.del("later");
  }
}

TEST_CASE("a view outlasts the key's record, and may be the next call's argument") {
  const TableBox box;
  Kv kv{"kv", kShared};
  Kv writer{"kv", kShared};
  fill(writer, "k", 2, 20'000);
  writer.put("name", "k1");
  box.ok({"checkpoint", "kv"});
  CHECK(kv.get(kv.view("name").value()) == value_of(1, 20'000));
  const std::string_view view = kv.view("k0").value();
  for (int size = 19'900; size < 20'100; ++size) fill(writer, "k", 2, size);
  kv.put("copy", view);
  CHECK(writer.get("copy") == value_of(0, 20'000));
}

TEST_CASE("values of every size up to the largest are read back whole") {
  TableBox box({"--log-size", "64M"});
  const std::size_t largest = box.stat("kv").max_invocation - 64;
  const std::vector<std::size_t> sizes{0, 1, 479, 4096, 16'383, 16'384, 65'535, 65'537, 300'000, largest};
  Kv kv{"kv", kShared};
  const auto all_there = [&] {
    for (const Options& options : {kShared, kReplica, Options{.access = Access::remote}}) {
      Kv reader{"kv", options};
      for (const std::size_t size : sizes) CHECK(count_filled(reader, cat(size, "-"), 2, size) == 2);
    }
  };
  {
    const KeeperPause pause(box);
    for (const std::size_t size : sizes) {
      fill(kv, cat(size, "-"), 2, size);
      CHECK(count_filled(kv, cat(size, "-"), 2, size) == 2);
    }
  }
  all_there();
  box.ok({"checkpoint", "kv"});
  box.kill_keeper();
  all_there();
  CHECK(error_of([&] { kv.put("k", std::string(largest + 64, 'v')); }) == Errc::too_large);
  const std::string long_key = value_of(7, 100'000);
  CHECK(kv.put_if_absent(long_key, "v"));
  box.ok({"checkpoint", "kv"});
  CHECK(kv.get(long_key) == "v");
}

TEST_CASE("the default handle takes a replica of a small table that it reads often, and gives that up") {
  const TableBox box({"--log-size", "8M"});
  Kv writer{"kv", kShared};
  fill(writer, "k", 100, 50);
  Probe chooser{"kv"};
  Probe shared{"kv", kShared};
  Probe replica{"kv", kReplica};
  const auto read_often = [](Probe& kv) {
    for (int i = 0; i < 100; ++i) REQUIRE(count_filled(kv, "k", 100, 50) == 100);
    return kv.has_replica();
  };
  CHECK(!chooser.has_replica());
  CHECK(read_often(chooser));
  CHECK(!read_often(shared));

  // Others write far more often than it reads.
  for (int i = 0; i < 600; ++i) {
    fill(writer, "k", 100, 50);
    REQUIRE(chooser.incr("n") == i + 1);
  }
  CHECK(!chooser.has_replica());
  CHECK((read_often(chooser) || read_often(chooser)));
  CHECK(chooser.get("n") == "600");

  fill(writer, "large", 600, 50'000);
  CHECK(!read_often(chooser));
  CHECK(count_filled(chooser, "large", 600, 50'000) == 600);
  CHECK(replica.has_replica());
}

TEST_CASE("forked children go on with their parent's handle") {
  const TableBox box;
  for (const Options& options : {kShared, Options{}}) {
    Kv kv{"kv", options};
    kv.clear();
    fill(kv, "k", 300, 1000);
    REQUIRE(count_filled(kv, "k", 300, 1000) == 300);
    const auto work = [&] {
      for (int i = 0; i < 1000; ++i) kv.incr("n");
      expect(count_filled(kv, "k", 300, 1000) == 300);
    };
    Child children[] = {Child(work), Child(work), Child([&] { const Kv unused = std::move(kv); })};
    work();
    for (Child& child : children) CHECK(child.wait() == 0);
    CHECK(kv.get("n") == "3000");
  }
}

TEST_CASE("a read-only handle reads the shared copy with no slot, and cannot write") {
  const TableBox box({"--max-clients", "1"});
  Kv writer{"kv", kShared};
  fill(writer, "k", 1000, 1000);
  REQUIRE(box.checkpoint_stands_in());
  Probe reader{"kv", {.access = Access::read_only}};
  CHECK(!reader.has_replica());
  CHECK(count_filled(reader, "k", 1000, 1000) == 1000);
  writer.del("k0");
  CHECK(!reader.get("k0"));
  CHECK(error_of([&] { reader.clear(); }) == Errc::read_only);
  CHECK(reader.size() == 999);
}

TEST_CASE("threads share one handle") {
  const TableBox box;
  Kv kv{"kv", {.access = Access::threads}};
  fill(kv, "k", 100, 100);
  std::atomic<int> found = 0;
  const auto work = [&] {
    for (int i = 0; i < 100; ++i) {
      kv.incr("n");
      found += count_filled(kv, "k", 100, 100);
    }
  };
  std::thread other(work);
  work();
  other.join();
  CHECK(found == 20'000);
  CHECK(kv.get("n") == "200");
}
