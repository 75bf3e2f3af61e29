// The types that a process has the code of: the built-in ones, and those of the plugins that it was told to
// load.
#pragma once

#include <string>
#include <unilog/detail/erased_type.hpp>
#include <vector>

namespace unilog::daemon {

class Types {
 public:
  explicit Types(const std::vector<std::string>& plugins);

  // The highest version. Throws Error(type_mismatch), as does `exactly`.
  const detail::Type& newest(const std::string& name) const;
  const detail::Type& exactly(const detail::TypeDescription& description) const;

 private:
  void load(const std::string& path);

  std::vector<const detail::Type*> types_;
};

}  // namespace unilog::daemon
