#include "libclient/core/storage/manifest.hpp"

#include <cstdio>

#include "libclient/core/os/text.hpp"

namespace unilog::detail {

void check_mode(std::uint32_t mode) {
  if ((mode & ~0666U) == 0 && (mode & 0600) == 0600) return;
  throw Error(Errc::invalid_argument,
              cat("a mode has only read and write bits, and both for the owner, as in 0600, 0640 or 0660; ",
                  mode_text(mode), " in octal is no such mode"));
}

void check_settings(const std::string& name, const Manifest& has, const Settings& asked) {
  const auto refuse = [&](const char* option, const std::string& own, const std::string& wanted) {
    throw Error(Errc::settings_mismatch, cat("object '", name, "' has ", option, " ", own, ", and ", wanted,
                                             " was asked for; change it with 'unilog set ", name, " --",
                                             option, " ", wanted, "', or open it without asking"));
  };
  if (asked.durability > has.durability)
    refuse("durability", durability_name(has.durability), durability_name(asked.durability));
  if (!asked.mode || (has.mode & ~*asked.mode) == 0) return;
  check_mode(*asked.mode);
  refuse("mode", mode_text(has.mode), mode_text(*asked.mode));
}

std::string mode_text(std::uint32_t mode) {
  char digits[16];
  std::snprintf(digits, sizeof digits, "%04o", mode);
  return digits;
}

const char* durability_name(Durability durability) {
  return durability == Durability::memory ? "memory" : durability == Durability::async ? "async" : "sync";
}

}  // namespace unilog::detail
