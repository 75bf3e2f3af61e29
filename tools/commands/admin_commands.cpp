// ping, create, checkpoint and rm: the commands that the daemon carries out.
#include <thread>
#include <unilog/work_queue.hpp>

#include "daemon/base/progress.hpp"
#include "libclient/core/attach/attach.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/settings_options.hpp"
#include "tools/text/words.hpp"

namespace unilog::cli {
namespace {

using namespace std::chrono_literals;

void add_ping(CommandLine& line) {
  auto& wait = line.make<double>();
  line.add("ping", "See whether the daemon answers")
      .option("--wait", wait, "Keep trying for so many seconds")
      .run([&](const InstanceDirectory& instance) {
        for (const Deadline deadline(seconds(wait));; std::this_thread::sleep_for(10ms)) {
          try {
            const auto patience = std::max<std::chrono::nanoseconds>(deadline.left(), wait > 0 ? 500ms : 3s);
            const std::string release = ask_daemon(instance, {Verb::ping, "", ""}, patience);
            print(printable(cat("unilogd ", release, " serves ", instance.dir())));
            return 0;
          } catch (const Error& error) {
            if (error.code() != Errc::no_daemon || deadline.passed()) throw;
          }
        }
      });
}

struct LimitOptions {
  std::optional<std::uint64_t> max_attempts;
  std::optional<std::uint64_t> max_length;

  std::optional<JobLimits> parse(const std::string& type) const {
    if (!max_attempts && !max_length) return std::nullopt;
    if (type != "workqueue")
      usage_error("only a workqueue has --max-attempts and --max-length; leave them out");
    if (max_attempts > UINT32_MAX)
      usage_error("--max-attempts goes up to ", UINT32_MAX, ", and 0 means no limit");
    return JobLimits{static_cast<std::uint32_t>(max_attempts.value_or(0)), max_length};
  }
};

// The limits are part of the state, so they are the object's first entry.
void set_first_limits(const InstanceDirectory& instance, const std::string& name,
                      const JobLimits& limits) try {
  limit_jobs(*Session::open(name, builtin_type("workqueue"), {.dir = instance.dir(), .create = false}),
             limits);
} catch (const Error& error) {
  throw Error(error.code(), cat("'", name, "' was made, but its limits were not set: ", error.what(),
                                "; set them with 'unilog call ", name, " set_limits'"));
}

void add_create(CommandLine& line) {
  auto& name = line.make<std::string>();
  auto& type = line.make<std::string>();
  auto& settings = line.make<SettingsOptions>();
  auto& limit_options = line.make<LimitOptions>();
  std::string types;
  for (const Type* builtin : builtin_types()) types += builtin->description.name + ", ";
  Subcommand command = line.add("create", "Make an object");
  command.option("NAME", name, "Its name").option("--type", type, types + "or a plugin's type").required();
  settings.declare(command);
  command
      .option("--max-attempts", limit_options.max_attempts,
              "Deliveries after which a workqueue's job is a dead letter (default: no limit)")
      .option("--max-length", limit_options.max_length,
              "Ready and delayed jobs at which a push to a workqueue waits (default: no limit)");
  command.run([&](const InstanceDirectory& instance) {
    instance.object_dir(name);
    const std::optional<JobLimits> limits = limit_options.parse(type);
    ask_daemon(instance, {Verb::create, name, encode(Creation{type, std::nullopt, settings.parse()})}, 120s);
    if (limits) set_first_limits(instance, name, *limits);
    return 0;
  });
}

void add_checkpoint(CommandLine& line) {
  auto& name = line.make<std::string>();
  line.add("checkpoint", "Save an object's state now, and compact its log")
      .option("NAME", name, "The object")
      .run([&](const InstanceDirectory& instance) {
        instance.manifest(name);
        await_keeper(instance, name);
        const auto attachment =
            attach(instance, name, Attachment::Purpose::daemon, nullptr, std::nullopt, 30s);
        std::string reply;
        daemon::Progress(remark).during("writing the checkpoint", [&] {
          reply = KeeperConnection(instance, attachment->object()).ask(Verb::checkpoint, "", 30min);
        });
        print(cat("the checkpoint of ", name, " holds ", decode<std::uint64_t>(reply), " entries"));
        return 0;
      });
}

void add_rm(CommandLine& line) {
  auto& name = line.make<std::string>();
  auto& force = line.make<bool>();
  line.add("rm", "Remove an object and its history")
      .option("NAME", name, "The object")
      .flag("-f,--force", force, "Even if it has unshipped entries, or processes have it open")
      .run([&](const InstanceDirectory& instance) {
        instance.object_dir(name);
        ask_daemon(instance, {Verb::remove, name, encode(force)}, 120s);
        return 0;
      });
}

}  // namespace

void await_keeper(const InstanceDirectory& instance, const std::string& name) {
  daemon::Progress(remark).during(cat("waiting for the keeper of ", name), [&] {
    ask_daemon(instance, {Verb::open, name, encode(std::optional<Creation>{})}, 30min);
  });
}

void add_admin_commands(CommandLine& line) {
  add_ping(line);
  add_create(line);
  add_checkpoint(line);
  add_rm(line);
}

}  // namespace unilog::cli
