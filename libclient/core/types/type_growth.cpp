#include "libclient/core/types/type_growth.hpp"

#include "libclient/core/os/text.hpp"

namespace unilog::detail {

namespace {

constexpr std::size_t kPlainFrom = sizeof(TypeDescription) + sizeof(std::vector<Type::Method>);
constexpr std::size_t kFirstTypeBytes = kPlainFrom + 13 * sizeof(void*);

Type copy_of(const Type& type, std::size_t bytes) {
  Type copy{type.description, type.methods};
  std::memcpy(reinterpret_cast<char*>(&copy) + kPlainFrom, reinterpret_cast<const char*>(&type) + kPlainFrom,
              std::min(bytes, sizeof copy) - kPlainFrom);
  copy.size = sizeof copy;
  return copy;
}

// It follows no pointer, since under another layout any word may be text.
bool has_own_layout(const Type& type) {
  const auto sound = [](const std::string& text) {
    return text.size() <= text.capacity() && text.capacity() < (1 << 20);
  };
  const std::size_t count = type.methods.size();
  return sound(type.description.name) && sound(type.description.state) && count >= 1 &&
         count <= kMostMethods && type.description.methods.size() == count;
}

}  // namespace

Type own_copy(const Type& type) { return copy_of(type, type.size); }

Type from_first_release(const Type& type, const std::string& whose) {
  if (has_own_layout(type)) return copy_of(type, kFirstTypeBytes);
  throw Error(Errc::version_mismatch, whose +
                                          " was built with _GLIBCXX_DEBUG, the old string ABI or libc++, and "
                                          "Unilog was not; build it without");
}

bool has_decided_method(const TypeDescription& type) {
  return std::any_of(type.methods.begin(), type.methods.end(),
                     [](const MethodDescription& method) { return method.kind == MethodKind::decided; });
}

bool extends(const TypeDescription& newer, const TypeDescription& older) {
  return newer.name == older.name && newer.version == older.version && newer.state == older.state &&
         newer.methods.size() >= older.methods.size() &&
         std::equal(older.methods.begin(), older.methods.end(), newer.methods.begin()) &&
         has_decided_method(newer) == has_decided_method(older);
}

void check_compatible(const std::string& whose, const TypeDescription& has, const TypeDescription& wanted) {
  if (compatible(has, wanted)) return;
  const auto text = [](const TypeDescription& type) {
    return cat(printable(type.name), " version ", type.version);
  };
  if (has.name == wanted.name && has.version == wanted.version) {
    throw Error(Errc::type_mismatch,
                cat(whose, " and this program both have type ", text(has),
                    ", but with different fields or methods; add new methods only at the end of the list, or "
                    "give the changed type a higher version"));
  }
  throw Error(Errc::type_mismatch,
              cat(whose, " has type ", text(has), ", not ", text(wanted), "; ",
                  has.name != wanted.name        ? "open it as that type, or use another name"
                  : has.version < wanted.version ? "upgrade it first"
                                                 : "rebuild this program with the newer type"));
}

}  // namespace unilog::detail
