// What an object is: its type and its settings.
#pragma once

#include <cstdint>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <unilog/options.hpp>
#include <vector>

namespace unilog::detail {

struct Manifest {
  std::uint64_t id = 0;
  TypeDescription type;
  std::uint64_t log_size = 0;
  std::uint32_t max_clients = 0;
  std::uint32_t mode = 0;
  Durability durability = Durability::memory;
  std::uint64_t retain = 0;
};

// Apart from the manifest, so that programs that know only the earlier methods still open the object.
struct AddedMethods {
  std::uint64_t object_id = 0;
  std::vector<MethodDescription> methods;
};

// Throws Error(invalid_argument) unless an object can have it.
void check_mode(std::uint32_t mode);

// Throws Error(settings_mismatch), naming both, if the object is less durable or more widely open than asked.
void check_settings(const std::string& name, const Manifest& has, const Settings& asked);

// "0660"
std::string mode_text(std::uint32_t mode);
const char* durability_name(Durability durability);

}  // namespace unilog::detail
