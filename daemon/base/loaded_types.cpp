#include "daemon/base/loaded_types.hpp"

#include <dlfcn.h>

#include <set>
#include <unilog/plugin.hpp>

#include "daemon/base/diagnostics.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "libclient/core/types/type_growth.hpp"

namespace unilog::daemon {

LoadedTypes::LoadedTypes(const std::vector<std::string>& plugins)
    : types_(builtin_types().begin(), builtin_types().end()) {
  for (const std::string& path : plugins) load(path);
}

const Type* LoadedTypes::adopt(const Type* type, const std::function<Type(const Type&)>& convert) {
  if (type == nullptr) return nullptr;
  Type& own = adopted_.emplace_back(convert(*type));
  own.previous = adopt(own.previous, convert);
  return &own;
}

void LoadedTypes::load(const std::string& path) {
  // Without a slash, dlopen would search for some other file of that name.
  const std::string file = path.find('/') == std::string::npos ? "./" + path : path;
  void* const library = dlopen(file.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) throw Error(Errc::invalid_argument, cat("cannot load a plugin: ", dlerror()));
  const auto plugin = reinterpret_cast<const Plugin* (*)()>(dlsym(library, "unilog_plugin_2"));
  auto offered = reinterpret_cast<const Type* const* (*)()>(dlsym(library, "unilog_plugin_1"));
  if (plugin != nullptr) {
    if (std::string_view(plugin()->toolchain) != UNILOG_TOOLCHAIN) {
      throw Error(Errc::version_mismatch,
                  cat(path, " was built with ", plugin()->toolchain,
                      ", and unilogd with " UNILOG_TOOLCHAIN "; build the plugin as unilogd was built"));
    }
    offered = plugin()->types;
  }
  if (offered == nullptr) {
    throw Error(Errc::version_mismatch,
                path + " is no plugin for this release; build it with UNILOG_PLUGIN(Type)");
  }
  const auto convert = [&](const Type& type) {
    return plugin != nullptr ? own_copy(type) : from_first_release(type, path);
  };
  for (const Type* const* next = offered(); *next != nullptr; ++next) {
    for (const Type* type = adopt(*next, convert); type != nullptr; type = type->previous) {
      const TypeDescription& description = type->description;
      std::set<std::string> methods;
      for (const MethodDescription& method : description.methods) {
        if (!methods.insert(method.name).second) {
          throw Error(Errc::invalid_argument,
                      cat(path, ": ", description.name, " has two methods named ", method.name));
        }
      }
      const bool taken = std::any_of(types_.begin(), types_.end(), [&](const Type* known) {
        return known->description.name == description.name &&
               known->description.version == description.version &&
               !compatible(known->description, description);
      });
      if (taken || builtin_type(description.name) != nullptr) {
        throw Error(Errc::exists,
                    cat(path, ": there is another type ", description.name, "; rename one of them"));
      }
      types_.push_back(type);
    }
  }
}

const Type& LoadedTypes::newest(const std::string& name) const {
  const Type* found = nullptr;
  std::set<std::string> names;
  for (const Type* type : types_) {
    names.insert(type->description.name);
    if (type->description.name != name) continue;
    if (found == nullptr || std::pair{type->description.version, type->methods.size()} >
                                std::pair{found->description.version, found->methods.size()}) {
      found = type;
    }
  }
  if (found != nullptr) return *found;
  std::string known;
  for (const std::string& one : names) known += (known.empty() ? "" : ", ") + one;
  throw Error(Errc::type_mismatch, cat("there is no type ", quote(name), "; choose one of ", known,
                                       ", or load its code with --plugin"));
}

const Type& LoadedTypes::compatible_with(const TypeDescription& description) const {
  const Type* closest = &newest(description.name);
  for (const Type* type : types_) {
    if (type->description.name != description.name || type->description.version != description.version)
      continue;
    if (closest->description.version != description.version ||
        type->methods.size() >= closest->methods.size())
      closest = type;
  }
  if (!compatible(closest->description, description)) {
    throw Error(
        Errc::type_mismatch,
        cat("type ", description.name, " version ", description.version, " is needed, and the one loaded is ",
            closest->description.version == description.version ? "defined differently under the same " : "",
            "version ", closest->description.version, "; load a plugin that is built from the same header"));
  }
  return *closest;
}

const Type& LoadedTypes::for_object(const TypeDescription& description) const {
  const Type& type = compatible_with(description);
  if (type.methods.size() >= description.methods.size()) return type;
  throw Error(Errc::type_mismatch,
              cat("type ", description.name, " is needed with its method ",
                  description.methods[type.methods.size()].name,
                  ", which the one loaded lacks; load the newer plugin, or use the newer release"));
}

TypeDescription LoadedTypes::for_creation(const Creation& creation) const {
  if (!creation.description) return newest(creation.type).description;
  const TypeDescription& own = compatible_with(*creation.description).description;
  const bool fewer = extends(own, *creation.description) && as_first_released(own) != *creation.description;
  return fewer ? *creation.description : own;
}

}  // namespace unilog::daemon
