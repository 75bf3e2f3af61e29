#include "tools/check/check.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <stdexcept>

#include "libclient/core/os/system.hpp"
#include "libclient/core/os/text.hpp"
#include "tools/check/models.hpp"

namespace unilog::check {
namespace {

enum Response : unsigned { kNull = 1, kBool = 2, kInteger = 4, kBytes = 8, kError = 16 };  // as in Value

struct Method {
  std::string_view name;
  std::string_view parameters;  // a letter each: b for bytes, n for an integer, o for an optional integer
  unsigned responses;
};

struct Model {
  std::string_view name;
  Finding (*decide)(const Part&, const Budget&);
  std::vector<Method> methods;
};

const std::vector<Model>& models() {
  constexpr Method kSize{"size", "", kInteger};
  constexpr Method kPush{"push", "b", kNull};
  constexpr Method kPop{"pop", "", kNull | kBytes};
  static const std::vector<Model> table = {
      {"register",
       check_register,
       {{"read", "", kNull | kInteger | kBytes}, {"write", "b", kNull}, {"cas", "bb", kBool}}},
      {"kv",
       check_kv,
       {{"put", "bb", kNull},
        {"get", "b", kNull | kBytes},
        {"del", "b", kBool},
        {"incr", "bo", kInteger | kError},
        {"cas", "bbb", kBool},
        {"put_if_absent", "bb", kBool},
        {"append", "bb", kNull},
        {"drop", "b", kNull},
        kSize}},
      {"counter", check_counter, {{"add", "n", kInteger | kError}, {"get", "", kInteger}}},
      {"queue", check_queue, {kPush, kPop, kSize}},
      {"stack", check_stack, {kPush, kPop, kSize}},
      {"set",
       check_set,
       {{"add", "b", kBool},
        {"remove", "b", kBool},
        {"contains", "b", kBool},
        {"take", "", kNull | kBytes},
        kSize}},
      {"consensus", check_consensus, {{"propose", "bb", kBytes}}},
      {"workqueue",
       check_work_queue,
       {{"push", "boo", kBool},
        {"reserve", "o", kNull | kBytes},
        {"ack", "b", kBool},
        {"release", "bo", kBool},
        {"extend", "bo", kBool},
        {"dead", "", kNull | kBytes},
        {"join", "", kBool},
        {"set_limits", "n", kNull},
        {"client_gone", "", kNull}}},
  };
  return table;
}

template <class Row>
std::string list_names(const std::vector<Row>& rows) {
  std::string names;
  for (const Row& row : rows) names.append(names.empty() ? "" : ", ").append(row.name);
  return names;
}

const Model& find_model(const std::string& name) {
  for (const Model& model : models()) {
    if (model.name == name) return model;
  }
  throw std::invalid_argument("unknown model '" + name + "'; the models are " + list_names(models()));
}

std::string describe(const Call& call) {
  constexpr std::size_t kMaxLength = 300;
  std::string text = to_json_line(call);
  if (text.size() > kMaxLength) {  // the cuts may go through a character
    text =
        detail::printable(text.substr(0, kMaxLength / 2) + "..." + text.substr(text.size() - kMaxLength / 2));
  }
  return call.line == 0 ? text : "line " + std::to_string(call.line) + ": " + text;
}

const Method& validate(const Model& model, const Call& call) {
  const auto reject = [&](const std::string& cause) {
    return std::invalid_argument(describe(call) + ": " + cause);
  };
  if (call.start < 0 || call.end == kNever) throw reject("a time is out of range");
  if (call.end && *call.end < call.start) throw reject("the call ends before it starts");
  const auto method = std::find_if(model.methods.begin(), model.methods.end(),
                                   [&](const Method& candidate) { return candidate.name == call.method; });
  if (method == model.methods.end()) {
    throw reject("the model " + std::string(model.name) + " has only " + list_names(model.methods) +
                 "; is it the right model?");
  }
  const std::size_t most = method->parameters.size();
  const std::size_t least = std::min(most, method->parameters.find('o'));
  if (call.args.size() < least || call.args.size() > most) {
    throw reject("in the model " + std::string(model.name) + " this method takes " +
                 (least < most ? std::to_string(least) + (least + 1 < most ? " to " : " or ") : "") +
                 std::to_string(most) + " argument(s)");
  }
  for (std::size_t i = 0; i < call.args.size(); ++i) {
    if (method->parameters[i] != 'b' && !parse_integer(call.args[i])) {
      throw reject("argument " + std::to_string(i + 1) + " must be a 64-bit integer");
    }
  }
  return *method;
}

Report explain(Finding finding) {
  constexpr std::size_t kMaxShown = 24;
  Report report{.verdict = finding.verdict, .explanation = std::move(finding.reason)};
  if (report.verdict != Verdict::kNotLinearizable) return report;

  Part& part = finding.witness;
  sort_by(part, [](const Entry& entry) { return std::pair(entry.start, entry.call); });
  part.erase(
      std::unique(part.begin(), part.end(), [](const Entry& a, const Entry& b) { return a.call == b.call; }),
      part.end());
  const std::size_t hidden = part.size() - std::min(part.size(), kMaxShown);
  report.explanation += ":\n";
  if (hidden > 0) report.explanation += "  (" + std::to_string(hidden) + " earlier calls, then)\n";
  for (const Entry& entry : part) {
    if (report.witness.size() >= hidden) report.explanation += "  " + describe(*entry.call) + '\n';
    report.witness.push_back(*entry.call);
  }
  return report;
}

std::vector<Call> read_path(const std::string& path) {
  if (path == "-") return read_history(STDIN_FILENO);
  const detail::Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) throw std::runtime_error(std::string("cannot open: ") + std::strerror(errno));
  return read_history(file.get());
}

}  // namespace

Report check(const std::string& model_name, const std::vector<Call>& calls, double time_limit_seconds) {
  const Model& model = find_model(model_name);
  Part history;
  Part ill_typed;
  for (const Call& call : calls) {
    const Method& method = validate(model, call);
    history.push_back({&call, call.start, call.end.value_or(kNever)});
    const unsigned response = call.error ? unsigned{kError} : 1U << call.result.index();
    if (call.end && (method.responses & response) == 0) ill_typed.push_back(history.back());
  }
  if (!ill_typed.empty())
    return explain(violation("This method never gives such a response", {ill_typed.front()}));

  Finding finding = model.decide(history, Budget(time_limit_seconds));
  if (finding.verdict == Verdict::kTimedOut) {
    finding.reason =
        "No verdict within the time limit. Allow more time, or record a history that is easier to check: "
        "unique values, positive amounts, fewer calls of size, or fewer clients.\n";
  }
  return explain(std::move(finding));
}

int run(const std::string& model, const std::string& path, double time_limit_seconds) {
  std::string source;
  try {
    find_model(model);
    source = (path == "-" ? "standard input" : path) + ": ";
    const std::vector<Call> calls = read_path(path);
    // More likely a recorder that failed than a history to vouch for.
    if (calls.empty()) throw std::runtime_error("the history holds no calls");
    const Report report = check(model, calls, time_limit_seconds);
    const bool passed = report.verdict == Verdict::kLinearizable;
    if (report.verdict != Verdict::kTimedOut) std::puts(passed ? "linearizable" : "not linearizable");
    std::fflush(stdout);
    std::fputs(report.explanation.c_str(), stderr);
    return report.verdict == Verdict::kTimedOut ? 2 : passed ? 0 : 1;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "unilog check: %s\n", detail::printable(source + error.what()).c_str());
    return 2;
  }
}

}  // namespace unilog::check
