// The long operations on a whole object. They run in the command's own process, or in a
// child of the daemon, which has the plugins.
#pragma once

#include <functional>

#include "daemon/base/loaded_types.hpp"
#include "libclient/core/storage/instance_directory.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// What is empty stays as it is.
struct SettingsChange {
  std::optional<std::uint64_t> log_size;
  std::optional<std::uint32_t> max_clients;
  std::optional<std::uint32_t> mode;
  std::optional<Durability> durability;
  std::optional<std::uint64_t> retain;
  std::optional<std::uint64_t> max_bytes;  // 0 removes the limit
  bool operator==(const SettingsChange&) const = default;
};

struct Job {
  enum class Kind : std::uint8_t { verify, upgrade, repair, set };
  Kind kind = Kind::verify;
  bool apply = false;     // repair: do it
  bool force = false;     // repair: even if nothing is found
  SettingsChange change;  // set

  // Only `set` has its last field, so the other jobs pass between this release and 0.1.
  void save(Writer& out) const;
  void load(Reader& in);

  // Then no keeper may run meanwhile.
  bool replaces() const { return kind == Kind::upgrade || kind == Kind::set || apply; }
};

// Each reply to Verb::job is one of these and a text. The last is `done`, or an error.
enum class JobMessage : char { result = 'r', progress = 'p', done = 'd' };
using JobListener = std::function<void(JobMessage, const std::string&)>;
inline std::string encode_message(JobMessage what, const std::string& text) {
  return static_cast<char>(what) + text;
}

// The checks that take no time, so that no keeper is stopped in vain. False if the object is up to date.
bool needs_doing(const InstanceDirectory& instance, const LoadedTypes& types, const std::string& name,
                 const Job& job, const JobListener& listener);

// Throws Error if it fails, and if it finds a fault and leaves it.
void run_job(const InstanceDirectory& instance, const LoadedTypes& types, const std::string& name,
             const Job& job, const JobListener& listener);

// The same in a child of the daemon, with the replies on `connection`.
void serve_job(const InstanceDirectory& instance, const LoadedTypes& types, const std::string& name,
               const Job& job, int connection);

}  // namespace unilog::daemon
