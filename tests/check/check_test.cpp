#include "tools/check/check.hpp"

#include <doctest/doctest.h>

#include "tests/check/check_reference.hpp"

namespace unilog::check {
namespace {

using reference::Workload;

constexpr double kAmpleSeconds = 300;

// UNILOG_CHECK_ROUNDS makes a soak of the comparison.
unsigned rounds() {
  const char* text = std::getenv("UNILOG_CHECK_ROUNDS");
  return text ? static_cast<unsigned>(std::stoul(text)) : 400;
}

std::string show(const std::vector<Call>& calls) {
  std::string text;
  for (const Call& call : calls) text += '\n' + to_json_line(call);
  return text;
}

std::vector<Call> parse(const std::vector<std::string>& lines) {
  std::vector<Call> calls;
  calls.reserve(lines.size());
  for (const std::string& line : lines) calls.push_back(from_json_line(line, calls.size() + 1));
  return calls;
}

TEST_CASE("check agrees with trying every order") {
  const std::string huge = "9223372036854775807";
  const std::vector<Workload> workloads = {
      {"register", {"read", "write 1|2|3", "cas 1|2|3 1|2|3"}},
      {"register", {"read", "write U", "cas S U"}},
      {"kv", {"get K", "put K U", "del K", "cas K S U", "size"}},
      {"kv", {"get K", "put K 0|1|x|U|" + huge, "del K", "incr K", "incr K -1|0|2", "cas K 1|2 0|1"}, 1},
      {"kv", {"get K", "put K 01|1", "incr K", "size"}},
      {"kv", {"get K", "get K", "append K 1|a|", "put K 1|a|", "del K", "incr K", "cas K S 1"}, 1},
      {"kv",
       {"get K", "put_if_absent K U", "put_if_absent K 1|a", "put K U", "del K", "del K", "cas K S U"},
       1},
      {"kv", {"get K", "append K U", "append K U", "put K U"}, 1},
      {"kv", {"get K", "incr K 1|2"}},
      {"kv", {"get K", "get K", "drop K", "put_if_absent K U|1", "cas K S U", "del K", "incr K"}, 1},
      {"counter", {"get", "add 1|2|3|4|5", "add 1|2|3"}},
      {"counter", {"get", "add -2|-1|0|1|2", "add 1|" + huge}},
      {"queue", {"push U", "pop"}},
      {"queue", {"push U", "push U", "pop", "pop", "size"}},
      {"queue", {"push a|b|U", "pop"}},
      {"stack", {"push U", "pop"}},
      {"stack", {"push U", "push U", "push U", "pop", "pop"}},
      {"stack", {"push U", "push U", "pop", "pop", "size"}},
      {"stack", {"push a|b|U", "pop"}},
      {"set", {"add U", "take"}},
      {"set", {"add K", "add K", "remove K", "contains K", "take", "size"}, 3},
      {"set", {"add U", "add U", "remove S", "contains S", "take"}},
      {"consensus", {"propose K a|b|U"}},
  };
  for (const Workload& workload : workloads) {
    unsigned failing = 0;
    for (unsigned seed = 0; seed < rounds(); ++seed) {
      std::mt19937_64 random(seed);
      const auto between = [&](unsigned low, unsigned high) {
        return low + unsigned(random() % (high - low + 1));
      };
      auto calls = reference::simulate(
          workload, {between(1, 5), between(3, 13), between(3, 16), between(1, 4)}, random);
      for (unsigned n = between(0, 3); n > 0; --n) reference::disturb(calls, random);
      const Time tick = between(1, 3);  // A coarse clock makes ties.
      for (Call& call : calls) {
        call.start /= tick;
        if (call.end) *call.end /= tick;
      }
      std::shuffle(calls.begin(), calls.end(), random);

      const bool expected = reference::has_an_order(workload.model, calls);
      const Report report = check(workload.model, calls, kAmpleSeconds);
      INFO(workload.model, ", seed ", seed, show(calls));
      REQUIRE(report.verdict == (expected ? Verdict::kLinearizable : Verdict::kNotLinearizable));
      REQUIRE(report.witness.empty() == expected);
      failing += expected ? 0 : 1;
    }
    INFO(workload.model, ": ", workload.patterns.back());
    CHECK(failing > rounds() / 20);
    CHECK(failing < rounds() - rounds() / 20);
  }
}

TEST_CASE(
    "check copes with 50 clients that are killed and paused, and finds a repeated response among them") {
  const std::vector<std::pair<Workload, std::string>> cases = {
      {{"register", {"read", "write U", "cas S U"}}, "read"},
      {{"kv", {"get K", "get K", "put K U", "cas K S U", "del K"}, 8}, "get"},
      {{"counter", {"get", "add 1|2|3|5|8"}}, "add"},
      {{"queue", {"push U", "pop"}}, "pop"},
      {{"stack", {"push U", "pop"}}, "pop"},
      {{"set", {"add U", "take"}}, "take"},
  };
  for (const auto& [workload, method] : cases) {
    constexpr unsigned kSeed = 1;
    const std::string& model = workload.model;
    INFO(model, ", seed ", kSeed);
    std::mt19937_64 random(kSeed);
    auto calls = reference::simulate(workload, {50, 20'000, 200, 30, 10'000}, random);
    CHECK(check(model, calls, kAmpleSeconds).verdict == Verdict::kLinearizable);

    std::vector<Call*> answered;
    for (Call& call : calls) {
      if (call.method == method && call.result != Value{} && *call.end - call.start < 5)
        answered.push_back(&call);
    }
    Call& early = *answered[answered.size() / 3];
    Call& late = *answered[answered.size() / 2];
    late.args = early.args;
    late.result = early.result;
    const Report report = check(model, calls, kAmpleSeconds);
    CHECK(report.verdict == Verdict::kNotLinearizable);
    CHECK(report.witness.size() <= 6);
    CHECK(std::count(report.witness.begin(), report.witness.end(), late) == 1);
  }
}

TEST_CASE("check shows only the calls that it cannot order") {
  const auto lines_shown = [](const std::string& model, const std::vector<std::string>& lines) {
    std::vector<std::size_t> shown;
    for (const Call& call : check(model, parse(lines), kAmpleSeconds).witness) shown.push_back(call.line);
    return shown;
  };
  const std::vector<std::string> overtaking = {
      R"({"method":"push","args":["a"],"start":1,"end":2})",
      R"({"method":"pop","start":3,"end":4,"result":"a"})",
      R"({"method":"push","args":["b"],"start":5,"end":6})",
      R"({"method":"push","args":["c"],"start":7,"end":8})",
      R"({"method":"pop","start":9,"end":10,"result":"c"})",
      R"({"method":"pop","start":11,"end":12,"result":"b"})",
  };
  CHECK(lines_shown("queue", overtaking) == std::vector<std::size_t>{3, 4, 5, 6});
  CHECK(lines_shown("stack", overtaking).empty());
  CHECK(lines_shown("register", {
                                    R"({"method":"write","args":[1],"start":1,"end":2})",
                                    R"({"method":"write","args":[2],"start":3,"end":4})",
                                    R"({"method":"read","start":5,"end":6,"result":2})",
                                    R"({"method":"cas","args":[2,3],"start":7,"end":8,"result":false})",
                                    R"({"method":"write","args":[4],"start":9,"end":10})",
                                }) == std::vector<std::size_t>{2, 4});
}

// Calls such as "reserve 50>a#1", one after another, with starts that are 10 apart. One without ">" has an
// unknown outcome, and one that starts with "&" overlaps the call before it.
Report check_jobs(const std::string& script) {
  std::vector<Call> calls;
  Time now = 0;
  for (const std::string& text : reference::split(script, ',')) {
    const bool overlaps = text.starts_with('&');
    const auto sides = reference::split(text.substr(overlaps ? 1 : 0), '>');
    const auto words = reference::split(sides[0], ' ');
    if (!overlaps) now += 10;
    Call& call = calls.emplace_back(Call{0, words[0], {words.begin() + 1, words.end()}, now});
    if (sides.size() == 1) continue;
    call.end = now + 1;
    if (!sides[1].empty()) call.result = sides[1];
    if (sides[1] == "true" || sides[1] == "false") call.result = sides[1] == "true";
  }
  return check("workqueue", calls, kAmpleSeconds);
}

TEST_CASE("check accepts what a work queue may do") {
  for (const char* script : {
           "push a>true,push b 0 1>true,reserve>b#1,reserve 99>a#1,ack a#1>true,ack a#1>false",
           "push a>true,&push b>true,reserve>b#1,ack b#1>true",
           "push a>true,push b>true,reserve>b#1,&reserve>a#1",
           "push a 25>true,push b>true,reserve 99>b#1,reserve>a#1",
           "push a>true,reserve 5>a#1,reserve 99>a#2,ack a#1>false,ack a#2>true,join>true",
           "push a>true,reserve 15>a#1,extend a#1 99>true,reserve>,ack a#1>true",
           "push a>true,reserve 99>a#1,client_gone,reserve>,reserve>a#2",
           "push a>true,reserve 99>a#1,release a#1 15>true,reserve>,reserve>a#2",
           "set_limits 2>,push a>true,reserve 5>a#1,reserve 5>a#2,reserve>,join>true,dead>a#2",
           "push a 5>true,reserve>,reserve>a#1",
           "push a>false,push a,join>true",
           "push a,reserve>,reserve>a#1",
           "push a>true,reserve,reserve>,reserve>a#2",
           "push a>true,reserve 99>a#1,ack a#1,client_gone,join>true",
           "push a>true,reserve 99>a#1,ack a#1,client_gone,reserve>a#2",
       }) {
    const Report report = check_jobs(script);
    CHECK_MESSAGE(report.verdict == Verdict::kLinearizable, std::string(script), "\n", report.explanation);
  }
}

TEST_CASE("check names each way in which a work queue can fail") {
  for (const auto& [script, fault] : std::vector<std::pair<std::string, std::string>>{
           {"push a>true,join>true", "is lost"},
           {"push a>true,reserve>a#1,release a#1>true,join>true", "is lost"},
           {"push a,reserve>a#1,client_gone,join>true", "is lost"},
           {"push a>true,reserve>a#1,ack a#1>true,ack a#1>true", "twice"},
           {"push a>true,reserve>a#1,ack a#1>true,reserve>a#2", "after its acknowledgement"},
           {"set_limits 1>,push a>true,reserve>a#1,ack a#1>true,dead>a#1", "after its acknowledgement"},
           {"push a>true,reserve>a#1,reserve>a#1", "delivered twice"},
           {"push a>true,reserve>a#2", "rose by more"},
           {"push a>true,push b>true,reserve,reserve>a#2,reserve>b#2", "rose by more"},
           {"push a>true,reserve,reserve>a#2,reserve>a#1", "another worker"},
           {"push a>true,reserve 99>a#1,reserve>a#2", "another worker"},
           {"push a>true,reserve 15>a#1,extend a#1 99>true,reserve>a#2", "another worker"},
           {"push a 99>true,reserve>a#1", "during its delay"},
           {"push a>true,reserve>a#1,release a#1 99>true,reserve>a#2", "during its delay"},
           {"push a>false,reserve>a#1", "never pushed"},
           {"push a>true,ack a#1>true", "nobody got"},
           {"push a>true,reserve>a", "VALUE#ATTEMPT"},
           {"push a>true,reserve 5>a#1,ack a#1>true", "after the job was lost"},
           {"push a>true,reserve 99>a#1,ack a#1>false", "was refused"},
           {"set_limits 1>,push a>true,reserve>a#1,reserve>a#2", "more attempts"},
           {"set_limits 2>,push a>true,reserve>a#1,dead>a#1", "attempts left"},
           {"set_limits 1>,push a>true,reserve 99>a#1,dead>a#1", "too early"},
           {"push a>true,reserve>", "found nothing"},
           {"push a>true,reserve 5>a#1,ack a#1>false,reserve>", "found nothing"},
           {"push a 5>true,push b 99>true,reserve>", "found nothing"},
           {"push a>true,push b>true,reserve>b#1", "overtook"},
           {"push a>true,push b 0 1>true,reserve>a#1,reserve>b#1", "overtook"},
           {"push a>true,push b>true,reserve>a#1,release a#1>true,reserve>b#1", "overtook"},
       }) {
    const Report report = check_jobs(script);
    CHECK_MESSAGE(report.explanation.find(fault) != std::string::npos, script, "\n", report.explanation);
    CHECK(report.verdict == Verdict::kNotLinearizable);
  }
  for (const char* script :
       {"push a>true,push a>true", "push a -1>true", "ack a>false", "set_limits 1>,set_limits 2>"})
    CHECK_THROWS_AS((void)check_jobs(script), std::invalid_argument);
}

TEST_CASE("check gives no verdict when its time is up") {
  const auto calls = parse({R"({"method":"write","args":[1],"start":1,"end":2})"});
  CHECK(check("register", calls, 0).verdict == Verdict::kTimedOut);
}

TEST_CASE("check rejects calls that the model does not have") {
  const auto rejects = [](const char* model, const char* line, const char* cause) {
    CHECK_THROWS_WITH_AS((void)check(model, parse({line}), 1), doctest::Contains(cause),
                         std::invalid_argument);
  };
  rejects("tree", R"({"method":"get","start":1})", "the models are register, kv");
  rejects("queue", R"({"method":"get","start":1})", "only push, pop, size");
  rejects("kv", R"({"method":"incr","start":1})", "1 or 2 argument");
  rejects("counter", R"({"method":"add","args":["x"],"start":1})", "must be a 64-bit integer");
  rejects("queue", R"({"method":"pop","start":2,"end":1})", "ends before it starts");
}

}  // namespace
}  // namespace unilog::check
