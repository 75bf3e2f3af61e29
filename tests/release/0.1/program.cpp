// Uses every public C++ header. It needs a daemon with the plugin in $UNILOG_DIR, and `unilog` on the PATH.
#include <poll.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <thread>
#include <unilog/batch.hpp>
#include <unilog/consensus.hpp>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/lease.hpp>
#include <unilog/options.hpp>
#include <unilog/queue.hpp>
#include <unilog/ratelimit.hpp>
#include <unilog/set.hpp>
#include <unilog/shared.hpp>
#include <unilog/stack.hpp>
#include <unilog/subscriber.hpp>
#include <unilog/watch.hpp>

#include "expect.hpp"
#include "orchard.hpp"

namespace {

using namespace std::chrono_literals;
using namespace unilog;
using Strings = std::vector<std::string>;

static_assert(Encodable<Crate> && !Encodable<Diary> && Storable<Diary> && !Storable<std::string_view>);
static_assert(Sequential<Orchard> && DeclaredWithTypeOf<Kv::State> && !DeclaredWithTypeOf<Crate>);
static_assert(std::is_same_v<Time, std::chrono::sys_time<std::chrono::nanoseconds>>);
static_assert(Timeout{std::chrono::seconds::max()} == std::chrono::nanoseconds::max() && Timeout{} == 0s);
static_assert(std::is_base_of_v<std::runtime_error, Error>);

const Options kSmall{.settings = {.log_size = 1 << 20, .max_clients = 8}};

std::string tool(const std::string& arguments) {
  FILE* const pipe = popen(("unilog " + arguments).c_str(), "r");
  EXPECT(pipe != nullptr);
  std::string output;
  for (int c = 0; (c = std::fgetc(pipe)) != EOF;) output += static_cast<char>(c);
  EXPECT(pclose(pipe) == 0);
  return output;
}

bool has_fields(const std::string& object, const Strings& fields) {
  const std::string json = tool("stat --json " + object);
  return std::all_of(fields.begin(), fields.end(), [&](const std::string& field) {
    return json.find(field + ",") != std::string::npos || json.find(field + "}") != std::string::npos;
  });
}

// A library that reads past the end of the copy crashes.
const Options& before_a_guard_page(const Options& options) {
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  void* const pages = mmap(nullptr, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  EXPECT(pages != MAP_FAILED);
  char* const guard = static_cast<char*>(pages) + page;
  EXPECT(mprotect(guard, page, PROT_NONE) == 0);
  std::memset(pages, 0xa5, page);  // and one that gives padding a meaning finds no zeros
  return *new (guard - sizeof options) Options(options);
}

void options() {
  const Options defaults;
  EXPECT(defaults.dir.empty() && defaults.access == Access::replica && defaults.timeout == 30s);
  EXPECT(defaults.create && defaults.settings.durability == Durability::memory);
  EXPECT(!defaults.settings.log_size && !defaults.settings.max_clients);
  EXPECT(!defaults.settings.mode && !defaults.settings.retain);

  const char* const variable = std::getenv("UNILOG_DIR");
  EXPECT(variable != nullptr);
  const std::string dir = variable != nullptr ? variable : "";
  setenv("UNILOG_DIR", (dir + "/nowhere").c_str(), 1);
  const Options& named = before_a_guard_page({.dir = dir,
                                              .access = Access::threads,
                                              .timeout = 1min,
                                              .create = true,
                                              .settings = {.log_size = 2 << 20,
                                                           .max_clients = 5,
                                                           .mode = 0640,
                                                           .durability = Durability::sync,
                                                           .retain = 3 << 20}});
  Counter first("named", named);
  EXPECT(first.add(1) == 1 && first.access() == Access::threads);
  EXPECT(Watch("named", named).fd() >= 0);
  EXPECT(Subscriber<Counter::State>("named", 0, named).next(1min));
  const Settings in_order{3 << 20, 6, 0660, Durability::async, 4 << 20};
  Counter second("in-order", before_a_guard_page({dir, Access::remote, 1min, true, in_order}));
  EXPECT(second.add(2) == 2 && second.access() == Access::remote);
  setenv("UNILOG_DIR", dir.c_str(), 1);

  EXPECT(has_fields("named", {R"("log_size":2097152)", R"("max_clients":5)", R"("mode":"0640")",
                              R"("durability":"sync")", R"("retain":3145728)"}));
  EXPECT(has_fields("in-order", {R"("log_size":3145728)", R"("max_clients":6)", R"("mode":"0660")",
                                 R"("durability":"async")", R"("retain":4194304)"}));
  EXPECT(Counter("named").get() == 1);
  EXPECT(Counter("in-order", before_a_guard_page({})).get() == 2);
  EXPECT(Counter("plain", kSmall).get() == 0);
  EXPECT(has_fields("plain", {R"("mode":"0600")", R"("durability":"memory")", R"("retain":1048576)"}));
}

void kv(Access access) {
  Options options = kSmall;
  options.access = access;
  const std::string name = "kv" + std::to_string(static_cast<int>(access));
  Kv kv(name, options);
  const std::string bytes("\0\xff", 2);
  kv.put("ada", "1");
  EXPECT(kv.try_put(bytes, bytes));
  EXPECT(kv.get("ada") == "1" && kv.get(bytes) == bytes && !kv.get("bob"));
  std::string value = "old";
  EXPECT(!kv.get("bob", value) && value == "old" && kv.get("ada", value) && value == "1");
  if (access == Access::replica) EXPECT(kv.view("ada") == "1" && !kv.view("bob"));
  if (access == Access::threads) EXPECT_ERROR(invalid_argument, kv.view("ada"));
  EXPECT(kv.incr("ada") == 2 && kv.incr("ada", -5) == -3);
  EXPECT_ERROR(rejected, kv.incr(bytes));
  EXPECT(!kv.cas("ada", "1", "x") && kv.cas("ada", "-3", "x"));
  kv.put("adam", "2", 24h);
  EXPECT(kv.ttl("adam") > 23h && kv.ttl("adam") <= 24h && !kv.ttl("ada"));
  EXPECT(kv.expire("ada", 48h) && kv.ttl("ada") > 47h && !kv.expire("bob", 1h));
  EXPECT(kv.keys() == Strings{bytes, "ada", "adam"} && kv.keys("ad", 1) == Strings{"ada"});
  EXPECT(kv.del(bytes) && !kv.del(bytes) && kv.size() == 2);
  kv.put("brief", "3", 1ms);
  std::this_thread::sleep_for(5ms);
  EXPECT(!kv.del("brief"));

  Batch<Kv::State> batch;
  batch.add<&Kv::State::put>("n", "41");
  const auto sum = batch.add<&Kv::State::incr>("n", 1);
  const auto text = batch.add<&Kv::State::get>("n");
  kv.call(batch);
  EXPECT(batch.get(sum) == 42 && batch.get(text) == "42");

  Kv viewer(name, {.access = Access::read_only});
  EXPECT(viewer.get("n") == "42");
  kv.put("n", "43");
  EXPECT(viewer.read([](const Kv::State& state) { return state.get("n") == "43" && state.size() == 3; }));
  EXPECT_ERROR(read_only, viewer.put("n", "44"));
}

void collections() {
  Queue queue("queue", kSmall);
  queue.push("a");
  EXPECT(queue.try_push("b") && queue.size() == 2);
  EXPECT(queue.pop() == "a" && queue.pop(1min) == "b" && !queue.pop() && !queue.pop(1ms));

  Stack stack("stack", kSmall);
  stack.push("a");
  EXPECT(stack.try_push("b") && stack.size() == 2);
  EXPECT(stack.pop() == "b" && stack.pop(1min) == "a" && !stack.pop() && !stack.pop(1ms));

  Set set("set", kSmall);
  EXPECT(set.add("a") && !set.add("a") && set.add("b") && set.contains("a") && set.size() == 2);
  EXPECT(set.remove("a") && !set.remove("a") && set.take() == "b" && !set.take());

  Consensus consensus("consensus", kSmall);
  EXPECT(!consensus.get("k") && consensus.propose("k", "a") == "a" && consensus.propose("k", "b") == "a");
  EXPECT(consensus.get("k") == "a");
}

void leases_and_limits() {
  Lease lease("lease", kSmall);
  EXPECT(lease.acquire("door", "ada", 1h) == 1U && !lease.acquire("door", "bob", 1h));
  const auto [owner, token, end] = lease.holder("door").value_or(LeaseHolder{});
  EXPECT(owner == "ada" && token == 1 && lease.holder("door") == LeaseHolder{"ada", 1, end});
  EXPECT(!lease.renew("door", 2, 1h) && lease.renew("door", 1, 2h) && lease.holder("door")->end >= end + 1h);
  EXPECT(lease.release("door", 1) && !lease.release("door", 1) && !lease.holder("door"));
  EXPECT(lease.acquire("door", "bob", 1h) == 2U);

  RateLimit limit("limit", kSmall);
  const Rate rate{.tokens = 1, .period = 24h, .burst = 3};
  EXPECT(limit.acquire("k", rate) == Admission{true, 2, 0ms});
  EXPECT(limit.acquire("k", rate, 2) == Admission{.granted = true, .remaining = 0, .wait = 0ms});
  const auto [granted, remaining, wait] = limit.acquire("k", rate);
  EXPECT(!granted && remaining == 0 && wait > 23h && wait <= 24h && limit.size() == 1);
  EXPECT_ERROR(rejected, limit.acquire("k", rate, 4));
  limit.reset("k");
  EXPECT(limit.size() == 0 && limit.acquire("k", {2, 24h}).remaining == 1);

  Batch<RateLimit::State> batch;
  const auto last = batch.add<&RateLimit::State::acquire>("k", 2U, 24h, 1U, std::nullopt);
  limit.call(batch);
  EXPECT(batch.get(last) == Admission{true, 0, 0ms});
}

void own_type() {
  Shared<Orchard> orchard("orchard", kSmall);
  Shared<Orchard> remote("orchard", {.access = Access::remote});
  EXPECT(orchard.call<&Orchard::plant>("pear", 2) == 2);
  orchard.post<&Orchard::store>(sample_crate());
  EXPECT(orchard.try_post<&Orchard::note>("rain"));
  const std::string picked = orchard.call<&Orchard::choose_picker>("pears");
  EXPECT(picked.starts_with("pears by "));
  const std::uint64_t drawn = orchard.call<&Orchard::draw>();
  try {
    remote.call<&Orchard::plant>("pear", 0);
    EXPECT(false);
  } catch (const Error& error) {
    EXPECT(error.code() == Errc::rejected && error.what() == std::string("plant at least one"));
  }

  Batch<Orchard> batch;
  const Ticket<std::int64_t> planted = batch.add<&Orchard::plant>("pear", 3);
  const auto refused = batch.add<&Orchard::plant>("pear", -1);
  const auto counted = batch.add<&Orchard::count>("pear");
  EXPECT(batch.size() == 3 && counted.index == 2);
  EXPECT_ERROR(invalid_argument, batch.get(planted));
  orchard.call(batch);
  EXPECT(batch.get(planted) == 5 && batch.get(counted) == 5);
  EXPECT_ERROR(rejected, batch.get(refused));
  batch.clear();
  batch.add<&Orchard::plant>("pear", 1);
  remote.post(batch);

  const Time end = orchard.call<&Orchard::open>(1ms);
  EXPECT(std::chrono::abs(end - std::chrono::system_clock::now()) < 1h);
  std::this_thread::sleep_for(5ms);
  orchard.flush();
  tool("checkpoint orchard");
  Shared<Orchard> late("orchard");
  for (Shared<Orchard>* handle : {&orchard, &remote, &late}) {
    EXPECT(!handle->call<&Orchard::is_open>() && handle->call<&Orchard::count>("pear") == 6);
    EXPECT(handle->call<&Orchard::stored>() == std::vector{sample_crate()});
    EXPECT(handle->call<&Orchard::notes>() == Strings{"rain", picked});
    EXPECT(handle->call<&Orchard::drawn>() == std::vector{drawn});
  }
  EXPECT(late.read([](const Orchard& state) { return state.trees.size(); }) == 1);
  tool("verify orchard");
}

void upgrade() {
  Shared<OldOrchard> old("old", kSmall);
  EXPECT(old.call<&OldOrchard::plant>("fig", 4) == 4);
  EXPECT_ERROR(type_mismatch, Shared<Orchard>("old"));
  tool("upgrade old");
  EXPECT_ERROR(type_mismatch, old.call<&OldOrchard::plant>("fig", 1));
  Shared<Orchard> upgraded("old");
  EXPECT(upgraded.call<&Orchard::count>("fig") == 4 &&
         upgraded.call<&Orchard::notes>() == Strings{"upgraded"});
}

void encodings() {
  Writer out;
  out.write(std::pair<std::uint16_t, std::string>{258, "hi"});
  out.length(300);
  *out.extend(1) = '!';
  EXPECT(out.bytes() == "\x02\x01\x02hi\xac\x02!" && out.size() == 8 && out.data()[7] == '!');
  Reader in(out.bytes());
  EXPECT(in.read<std::uint16_t>() == 258 && in.read<std::string>() == "hi" && in.length() == 300);
  EXPECT(in.rest() == "!");
  EXPECT_ERROR(damaged, in.expect_end());
  EXPECT_ERROR(damaged, in.raw(2));
  out.truncate();
  EXPECT(out.size() == 0);

  Context context(Time{5s}, 0);
  EXPECT(context.now() == Time{5s} && context.random() == 0xe220a8397b1dcdaf);
}

void subscriber() {
  Shared<Orchard> orchard("fed", kSmall);
  orchard.call<&Orchard::plant>("plum", 7);
  Subscriber<Orchard> from_now("fed");
  EXPECT(from_now.position() == 1 && !from_now.next());
  Batch<Orchard> batch;
  batch.add<&Orchard::note>("sun");
  batch.add<&Orchard::draw>();
  orchard.call(batch);
  const std::string picked = orchard.call<&Orchard::choose_picker>("plums");
  EXPECT(from_now.next(1min)->position == 1);

  Subscriber<Orchard> feed("fed", 0);
  std::optional<Subscriber<Orchard>::Entry> entry = feed.next(1min);
  EXPECT(entry && entry->position == 0 && entry->client == 0 && !entry->time && !entry->decides);
  const Subscriber<Orchard>::Call& call = entry->calls[0];
  EXPECT(call.method() == "plant" && !call.arguments<&Orchard::note>());
  EXPECT(call.arguments<&Orchard::plant>() == std::tuple<std::string, std::int32_t>{"plum", 7});
  entry = feed.next(1min);
  EXPECT(entry && entry->time && entry->calls.size() == 2 && entry->calls[1].method() == "draw");
  entry = feed.next(1min);
  EXPECT(entry && entry->calls[0].method() == "pick" && !entry->calls[0].decision<&Orchard::choose_picker>());
  entry = feed.next(1min);
  EXPECT(entry && entry->decides == 2U && feed.position() == 4);
  EXPECT(entry->calls[0].decision<&Orchard::choose_picker>()->response == picked);
}

void waiting() {
  Queue jobs("jobs", kSmall);
  Watch first("jobs");
  Watch watch = std::move(first);
  const auto readable = [&](int milliseconds) {
    pollfd descriptor{watch.fd(), POLLIN, 0};
    return poll(&descriptor, 1, milliseconds) == 1;
  };
  EXPECT(readable(60'000));
  watch.reset();
  EXPECT(!readable(0) && jobs.position() == 0 && !jobs.wait_for_change(0, 1ms));
  const pid_t child = fork();
  if (child == 0) {
    jobs.push("from the child");
    std::_Exit(0);
  }
  EXPECT(readable(60'000) && jobs.wait_for_change(0, 1min) && jobs.pop() == "from the child");
  int status = -1;
  EXPECT(waitpid(child, &status, 0) == child && status == 0);

  Counter shared("named", {.access = Access::threads});
  const auto add = [&] {
    for (int i = 0; i < 5; ++i) shared.add(1);
  };
  std::thread other(add);
  add();
  other.join();
  EXPECT(shared.get() == 11);
}

void errors() {
  int number = 0;
  for (const Errc code : {Errc::invalid_argument, Errc::not_found,       Errc::exists,
                          Errc::no_daemon,        Errc::permission,      Errc::type_mismatch,
                          Errc::version_mismatch, Errc::no_slot,         Errc::log_full,
                          Errc::too_large,        Errc::rejected,        Errc::read_only,
                          Errc::timeout,          Errc::outcome_unknown, Errc::gap,
                          Errc::in_use,           Errc::damaged,         Errc::failed,
                          Errc::closed,           Errc::system}) {
    EXPECT(static_cast<int>(Error(code, "text").code()) == ++number);
  }
  EXPECT_ERROR(invalid_argument, Counter(".hidden"));
  EXPECT_ERROR(not_found, Counter("missing", {.create = false}));
  EXPECT_ERROR(not_found, Watch("missing"));
  EXPECT_ERROR(type_mismatch, Counter("queue"));
  EXPECT_ERROR(too_large, Stack("stack").push(std::string(1 << 17, 'x')));

  Counter only("narrow", {.settings = {.log_size = 1 << 20, .max_clients = 1}});
  EXPECT(only.add(INT64_MAX) == INT64_MAX);
  EXPECT_ERROR(rejected, only.add(1));
  EXPECT_ERROR(no_slot, Counter("narrow").add(0));
  EXPECT_ERROR(invalid_argument, only.wait_shipped(1s));
  Counter moved = std::move(only);
  EXPECT(moved.get() == INT64_MAX);
  tool("rm --force narrow");
  EXPECT_ERROR(closed, moved.add(0));
}

}  // namespace

int main() {
  options();
  for (const Access access : {Access::replica, Access::threads, Access::remote}) kv(access);
  collections();
  leases_and_limits();
  own_type();
  upgrade();
  encodings();
  subscriber();
  waiting();
  errors();
  std::puts("passed");
}
