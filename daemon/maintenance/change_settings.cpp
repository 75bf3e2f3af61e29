// Gives an object other settings by copying its history into a new one.
#include "daemon/maintenance/history_copy.hpp"
#include "daemon/maintenance/payload_copy.hpp"
#include "daemon/maintenance/replacement.hpp"

namespace unilog::daemon {

Manifest changed(const Manifest& old, const SettingsChange& change) {
  const std::uint64_t max_bytes = change.max_bytes.value_or(old.max_bytes);
  return make_manifest(
      old.type,
      {change.log_size.value_or(old.log_size), change.max_clients.value_or(old.max_clients),
       change.mode.value_or(old.mode), change.durability.value_or(old.durability),
       change.retain.value_or(old.retain), max_bytes != 0 ? std::optional{max_bytes} : std::nullopt},
      old.mode);
}

std::string settings_text(const Manifest& manifest) {
  return cat("durability ", durability_name(manifest.durability), ", mode ", mode_text(manifest.mode),
             ", a log of ", size_text(manifest.log_size), ", at most ", manifest.max_clients, " clients, ",
             manifest.max_bytes != 0 ? cat("a limit of ", size_text(manifest.max_bytes), ", ") : "", "and ",
             size_text(manifest.retain), " retained");
}

std::string change_settings(const InstanceDirectory& instance, Snapshot& snapshot,
                            const SettingsChange& change, Progress& progress) {
  const std::string& name = snapshot.name();
  const Manifest manifest = changed(snapshot.manifest(), change);
  const auto check_sound = [&] {
    if (snapshot.faults().empty() && is_whole(snapshot)) return;
    throw Error(Errc::damaged,
                cat(snapshot.faults().empty() ? "entries are missing" : snapshot.faults().front(),
                    "; see 'unilog repair ", name, "' first"));
  };
  const auto fill = [&](History history) {
    copy_payloads(snapshot, used_payloads(snapshot).at_end, history.files);
    HistoryBuilder builder(history, manifest.durability, snapshot.end());
    copy_history(snapshot, builder, progress);
    builder.finish(snapshot.end());
    return Start{snapshot.end(), snapshot.clock()};
  };
  try {
    check_sound();
    const LogClosing closing(instance, snapshot);
    return closing.run([&] {
      closing.close();
      check_sound();
      install_object(instance, name, manifest, fill, true);
      return cat(name, " now has ", settings_text(manifest));
    });
  } catch (const Error& error) {
    if (instance.manifest(name).id != snapshot.manifest().id) throw;
    throw Error(error.code(), cat("object '", name, "' stays as it was: ", error.what()));
  }
}

}  // namespace unilog::daemon
