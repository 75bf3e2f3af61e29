// verify, upgrade, repair and set: the jobs that run in the daemon if it is there, and otherwise here.
#include "daemon/maintenance/jobs.hpp"
#include "daemon/maintenance/snapshot.hpp"
#include "daemon/objects/locks.hpp"
#include "libclient/core/attach/attach.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/maintenance.hpp"
#include "tools/commands/settings_options.hpp"

namespace unilog::cli {
namespace {

using namespace std::chrono_literals;
using daemon::Job;
using daemon::JobMessage;

constexpr auto kNoLimit = std::chrono::nanoseconds::max();

void speak(JobMessage what, const std::string& text) {
  if (what == JobMessage::progress) return remark(text);
  print(printable(text));
  flush_output();
}

// A job that replaces an object ends its keeper, whose memory may hold the only sound copy of the state.
void save_state_if_damaged(const InstanceDirectory& instance, const std::string& name) {
  daemon::Progress progress(remark);
  std::optional<Attachment> attachment;
  std::optional<KeeperConnection> keeper;
  try {
    const daemon::Snapshot snapshot(instance, name, progress);
    if (snapshot.faults().empty() || !snapshot.keeper_runs()) return;
    keeper.emplace(instance, attachment.emplace(instance, name, Attachment::Purpose::daemon).object());
    keeper->ask(Verb::ping, "", 10s);
    remark(snapshot.faults().front() + "; its keeper saves the state first");
  } catch (const Error& error) {
    return remark(cat("warning: its keeper cannot be asked to save the state first: ", error.what()));
  }
  try {
    progress.during("writing a checkpoint", [&] { keeper->ask(Verb::checkpoint, "", 30min); });
  } catch (const Error& error) {
    throw Error(error.code(), cat("the keeper cannot save its state: ", error.what(),
                                  "; mend that, or stop the daemon and make do with what is stored"));
  }
}

void run_in_daemon(const InstanceDirectory& instance, Connection& connection, const std::string& name,
                   const Job& job) {
  // A job has no time limit, so see that it will start.
  if (ask_daemon(instance, {Verb::ping, "", ""}, 30s) == "0.1.0" && job.kind == Job::Kind::set)
    throw Error(Errc::version_mismatch,
                "unilogd 0.1.0 cannot change settings; restart it from this release, or stop it");
  if (job.replaces()) save_state_if_damaged(instance, name);
  connection.send({Verb::job, name, encode(job)}, Deadline(30s));
  for (;;) {
    const std::string reply = connection.receive(Deadline(kNoLimit));
    if (reply.empty() || static_cast<JobMessage>(reply[0]) == JobMessage::done) break;
    speak(static_cast<JobMessage>(reply[0]), reply.substr(1));
  }
  if (job.replaces()) await_keeper(instance, name);
}

struct JobOptions {
  std::string name;
  std::vector<std::string> plugins;
  Job job;
};

int run_job(const InstanceDirectory& instance, const JobOptions& options) {
  const auto& [name, plugins, job] = options;
  prepare_process();
  const bool has_code = !plugins.empty() || builtin_type(instance.manifest(name).type.name) != nullptr;
  if (auto connection = job.replaces() || !has_code ? reach_daemon(instance) : std::nullopt) {
    if (!plugins.empty())
      usage_error(
          "the daemon is running, and does this with its own plugins; leave out --plugin, or stop it");
    run_in_daemon(instance, *connection, name, job);
    return 0;
  }
  const daemon::LoadedTypes types(plugins);
  if (!daemon::needs_doing(instance, types, name, job, speak)) return 0;
  FileLock lock;
  if (job.replaces()) {
    become_owner(instance);
    daemon::lock_or_throw(lock, instance.lock_path(), 1s,
                          "unilogd is starting or stopping, or another command is at work; try again");
  }
  daemon::run_job(instance, types, name, job, speak);
  return 0;
}

void add_job(CommandLine& line, Job::Kind kind, const char* name, const char* help) {
  auto& options = line.make<JobOptions>();
  options.job.kind = kind;
  Subcommand command = line.add(name, help);
  command.option("NAME", options.name, "The object")
      .option("--plugin", options.plugins, "A library with the object's type, if no daemon that has it runs");
  if (kind == Job::Kind::repair) {
    command.flag("--apply", options.job.apply, "Do it, and keep the original")
        .flag("--force", options.job.force, "Rebuild it even if no fault is found");
  }
  command.run([&](const InstanceDirectory& instance) { return run_job(instance, options); });
}

void add_set(CommandLine& line) {
  auto& name = line.make<std::string>();
  auto& options = line.make<SettingsOptions>();
  Subcommand command = line.add("set", "Change an object's settings, and keep its contents");
  command.option("NAME", name, "The object");
  const char* const same = "unchanged";
  options.declare(command, {same, same, same, same, same, same});
  command.run([&](const InstanceDirectory& instance) {
    const Settings given = options.parse();
    if (given.max_bytes) check_max_bytes(instance.manifest(name).type, *given.max_bytes);  // 0 is not `none`
    const daemon::SettingsChange change{
        given.log_size, given.max_clients,
        given.mode,     options.has_durability() ? std::optional{given.durability} : std::nullopt,
        given.retain,   options.has_max_bytes() ? std::optional{given.max_bytes.value_or(0)} : std::nullopt};
    if (change == daemon::SettingsChange{})
      usage_error("name a setting, such as --durability sync; 'unilog stat ", name,
                  "' shows the present ones");
    return run_job(instance, {name, {}, {.kind = Job::Kind::set, .change = change}});
  });
}

}  // namespace

void add_job_commands(CommandLine& line) {
  add_job(line, Job::Kind::verify, "verify", "Check an object's history, and that its type is deterministic");
  add_job(line, Job::Kind::upgrade, "upgrade", "Convert an object to the newest version of its type");
  add_job(line, Job::Kind::repair, "repair",
          "Say what can be kept of a damaged object; with --apply, rebuild it");
  add_set(line);
}

}  // namespace unilog::cli
