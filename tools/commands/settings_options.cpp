#include "tools/commands/settings_options.hpp"

#include <charconv>

namespace unilog::cli {

void SettingsOptions::declare(Subcommand& command, const DefaultTexts& defaults) {
  const auto help = [](const char* text, const char* value) { return cat(text, " (default: ", value, ")"); };
  command.size("--log-size", log_size_, help("Shared memory for the log, from 1M", defaults.log_size))
      .option("--max-clients", max_clients_, help("Handles that may write at a time", defaults.max_clients))
      .option("--mode", mode_, help("Who may read and write it, in octal", defaults.mode))
      .option("--durability", durability_, help("memory, async or sync", defaults.durability))
      .size("--retain", retain_, help("History to keep from before the newest checkpoint", defaults.retain));
  if (defaults.max_bytes == nullptr) return;
  command.size_or_none("--max-bytes", max_bytes_,
                       help("A kv's limit, within which it evicts keys, or the payload budget of a queue or "
                            "a workqueue; from 4K, or none",
                            defaults.max_bytes));
}

Settings SettingsOptions::parse(Settings settings) const {
  if (log_size_) settings.log_size = log_size_;
  if (retain_) settings.retain = retain_;
  if (max_bytes_) settings.max_bytes = *max_bytes_;
  if (max_clients_)
    settings.max_clients = static_cast<std::uint32_t>(std::min<std::uint64_t>(*max_clients_, UINT32_MAX));
  if (!mode_.empty()) {
    const char* const end = mode_.data() + mode_.size();
    const auto parsed = std::from_chars(mode_.data(), end, settings.mode.emplace(), 8);
    if (parsed.ec != std::errc{} || parsed.ptr != end)
      usage_error("--mode: ", quote(mode_), " is not octal, like 0660");
  }
  if (durability_.empty()) return settings;
  for (const Durability durability : {Durability::memory, Durability::async, Durability::sync}) {
    settings.durability = durability;
    if (durability_ == durability_name(durability)) return settings;
  }
  usage_error("--durability: ", quote(durability_), " is not memory, async or sync");
}

}  // namespace unilog::cli
