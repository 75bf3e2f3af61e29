// The jobs behind jobs.hpp.
#pragma once

#include "daemon/maintenance/jobs.hpp"
#include "daemon/maintenance/snapshot.hpp"

namespace unilog::daemon {

struct JobContext {
  const InstanceDirectory& instance;
  const Type& type;
  Snapshot& snapshot;
  Progress& progress;
  const JobListener& listener;

  template <class... Parts>
  void tell(const Parts&... parts) const {
    listener(JobMessage::result, cat(parts...));
  }

  // A replica at one of the snapshot's bases.
  Replica load(std::uint64_t base) const;
  // Gives `apply` each entry from the replica's position up to `to`.
  void replay(const Replica& replica, std::uint64_t to,
              const std::function<void(std::string_view)>& apply) const;
};

void verify(const JobContext& job);
void upgrade(const JobContext& job, const Type& target);
void repair(const JobContext& job, const Job& options);

// The manifest of the object that would replace one with `old`. Throws for settings that are not allowed.
Manifest changed(const Manifest& old, const SettingsChange& change);
std::string settings_text(const Manifest& manifest);
// Needs no code of the type. Returns a sentence that gives the new settings.
std::string change_settings(const InstanceDirectory& instance, Snapshot& snapshot,
                            const SettingsChange& change, Progress& progress);

// The types from the one after `from` up to `to`. Throws if `upgrade` members do not lead there.
std::vector<const Type*> upgrade_path(const Type& from, const Type& to);

}  // namespace unilog::daemon
