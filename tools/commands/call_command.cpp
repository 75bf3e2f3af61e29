// unilog call
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <unilog/detail/session.hpp>

#include "libclient/core/attach/attach.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/shell_methods.hpp"
#include "tools/text/json_text.hpp"
#include "tools/text/text_input.hpp"
#include "tools/text/words.hpp"

namespace unilog::cli {
namespace {

using namespace std::chrono_literals;

struct CallOptions {
  std::string name;
  std::vector<std::string> words;
  bool json = false;
  double timeout = 30;
};

// One call should not load a large state, if a keeper is there to answer it.
bool better_ask_keeper(const InstanceDirectory& instance, const std::string& name) {
  constexpr std::uint64_t kLarge = 16 << 20;
  constexpr std::uint64_t kBytesPerEntry = 64;
  try {
    const Attachment attachment(instance, name, Attachment::Purpose::daemon);
    const ObjectLog& object = attachment.object();
    const auto checkpoint = object.history.open_checkpoint();
    const std::uint64_t entries = object.log.tail() - (checkpoint ? checkpoint->header().position : 0);
    if ((checkpoint ? checkpoint->file().size() : 0) + entries * kBytesPerEntry < kLarge) return false;
    KeeperConnection(instance, object).ask(Verb::ping, "", 1s);
    return true;
  } catch (const Error&) {
    return false;
  }
}

class Caller {
 public:
  Caller(const InstanceDirectory& instance, const CallOptions& options)
      : instance_(instance),
        options_(options),
        type_(instance.manifest(options.name).type),
        methods_(shell_methods(type_)),
        code_(builtin_type(type_.name)) {}

  void open(bool for_one_call) {
    // A kv of any size opens at once, through its shared copy.
    const bool remote = code_ == nullptr ||
                        (for_one_call && type_.name != "kv" && better_ask_keeper(instance_, options_.name));
    Options options{.dir = instance_.dir(), .timeout = seconds(options_.timeout), .create = false};
    if (remote) options.access = Access::remote;
    if (code_ == nullptr) await_keeper(instance_, options_.name);
    try {
      session_ = Session::open(options_.name, code_, options);
    } catch (const Error& error) {
      if (error.code() != Errc::permission || code_ == nullptr) throw;
      options.access = Access::read_only;
      session_ = Session::open(options_.name, code_, options);
      denied_ = error;
    }
  }

  // Checks and encodes a call, for `send`.
  void prepare(std::span<const std::string> words) {
    const auto found = std::find_if(methods_.begin(), methods_.end(), [&](const ShellMethod& method) {
      return method.schema.description.name == words[0];
    });
    if (found == methods_.end()) {
      std::string known;
      for (const ShellMethod& method : methods_) known += (known.empty() ? "" : ", ") + method.schema.usage();
      usage_error("a ", type_.name, " has no method ", quote(words[0]), "; it has: ", known);
    }
    method_ = &*found;
    arguments_.truncate();
    found->schema.encode(words.subspan(1), options_.json, arguments_);
  }

  std::string send() {
    const MethodSchema& method = method_->schema;
    const bool reads = method.description.kind == MethodKind::read;
    if (denied_ && !reads) throw Error(*denied_);
    if (method_->run != nullptr) return json_text(method_->run(*session_, arguments_.bytes()));
    session_->begin(method_->number, method.description.stamped).raw(arguments_.bytes());
    // The built-in `put` and `push` cannot throw, so they need no replica.
    if (code_ != nullptr && method.description.response == "n" && !method.description.stamped) {
      session_->post(true);
      return "null";
    }
    return to_json(method.description.response, returned_value(reads ? session_->ask() : session_->call()));
  }

 private:
  const InstanceDirectory& instance_;
  const CallOptions& options_;
  TypeDescription type_;
  std::vector<ShellMethod> methods_;
  const Type* code_;
  std::unique_ptr<Session> session_;
  std::optional<Error> denied_;
  const ShellMethod* method_ = nullptr;
  Writer arguments_;
};

// Stops at the first line that fails, since later calls may depend on it.
void call_each_line(Caller& caller) {
  const char* const outcome = " (the lines before it were carried out, and none after it)";
  LineReader input(STDIN_FILENO);
  bool warned_of_bytes = false;
  bool warned_of_quoting = false;
  try {
    while (const auto line = input.next()) {
      try {
        std::string doubt;
        const std::vector<std::string> words = split_words(*line, warned_of_quoting ? nullptr : &doubt);
        if (words.empty()) continue;
        caller.prepare(words);
        print(caller.send());
        if (!doubt.empty()) {
          warned_of_quoting = true;
          remark(cat("warning: line ", input.line_number(), ": ", doubt, " (later lines get no warning)"));
        }
        if (!warned_of_bytes && !is_utf8(*line)) {
          warned_of_bytes = true;
          remark(cat("warning: line ", input.line_number(),
                     " is not UTF-8, and its bytes are taken as they are; ",
                     "if it is text in a code page, convert it with iconv"));
        }
      } catch (const Error& error) {
        throw InputError(input.line_number(), error.what());
      }
      if (!input.has_buffered_line()) flush_output();
    }
  } catch (const InputError& error) {
    throw std::runtime_error(cat(error.what(), outcome));
  }
}

}  // namespace

void add_call_command(CommandLine& line) {
  auto& options = line.make<CallOptions>();
  line.add("call", "Invoke a method, and print its response as JSON")
      .flag("--json", options.json, "Each argument is a JSON value, as call and dump print them")
      .option("--timeout", options.timeout,
              "Seconds to wait for room in the log or in a queue, or for the disk (default: 30)")
      .option("NAME", options.name, "The object")
      .rest(options.words, "After NAME come METHOD [ARG...], or - for one call a line on standard input.")
      .run([&](const InstanceDirectory& instance) {
        if (options.words.empty())
          usage_error("a method is needed: unilog call NAME METHOD [ARG...], or NAME -");
        if (options.words[0] == "-" && options.words.size() > 1) usage_error("nothing may follow -");
        Caller caller(instance, options);
        if (options.words[0] == "-") {
          caller.open(false);
          call_each_line(caller);
        } else {
          caller.prepare(options.words);
          caller.open(true);
          print(caller.send());
        }
        return 0;
      });
}

}  // namespace unilog::cli
