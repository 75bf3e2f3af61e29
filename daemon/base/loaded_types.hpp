// The types that a process has the code of: the built-in ones, and those of the plugins that it was told to
// load.
#pragma once

#include <deque>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <vector>

#include "libclient/core/attach/control.hpp"

namespace unilog::daemon {

// Each lookup throws Error(type_mismatch) if there is no such code.
class LoadedTypes {
 public:
  explicit LoadedTypes(const std::vector<std::string>& plugins);
  LoadedTypes(const LoadedTypes&) = delete;
  LoadedTypes& operator=(const LoadedTypes&) = delete;

  // The highest version.
  const detail::Type& newest(const std::string& name) const;
  // Code that has every method of the description, and perhaps more.
  const detail::Type& for_object(const detail::TypeDescription& description) const;
  // The methods that both the creator and this process have.
  detail::TypeDescription for_creation(const detail::Creation& creation) const;

 private:
  void load(const std::string& path);
  const detail::Type* adopt(const detail::Type* type,
                            const std::function<detail::Type(const detail::Type&)>& convert);
  const detail::Type& compatible_with(const detail::TypeDescription& description) const;

  std::deque<detail::Type> adopted_;  // the plugins' tables, in this release's layout
  std::vector<const detail::Type*> types_;
};

}  // namespace unilog::daemon
