// The entry points that C++ programs of release 0.1 call, under the names that they had there. Each turns
// that release's structures into this one's.
#include <unilog/detail/session.hpp>
#include <unilog/detail/subscription.hpp>
#include <unilog/watch.hpp>

#include "libclient/core/types/type_growth.hpp"

#ifdef UNILOG_USUAL_TOOLCHAIN

namespace unilog::first_release {

using namespace unilog::detail;

struct Options {
  std::string dir;
  Access access;
  Timeout timeout;
  bool create;
  struct {
    std::optional<std::uint64_t> log_size;
    std::optional<std::uint32_t> max_clients;
    std::optional<std::uint32_t> mode;
    Durability durability;
    std::optional<std::uint64_t> retain;
  } settings;

  unilog::Options current() const {
    return {dir,
            access,
            timeout,
            create,
            {settings.log_size, settings.max_clients, settings.mode, settings.durability, settings.retain}};
  }
};

#define UNILOG_NAME_ARGUMENT "St17basic_string_viewIcSt11char_traitsIcEE"

UNILOG_API std::unique_ptr<Session> open_first_session(
    std::string_view name, const Type* type,
    const Options& options) asm("_ZN6unilog6detail7Session4openE" UNILOG_NAME_ARGUMENT
                                "PKNS0_4TypeERKNS_7OptionsE");
UNILOG_API std::unique_ptr<Subscription> open_subscription(
    std::string_view name, const Type& type, std::optional<std::uint64_t> from,
    const Options& options) asm("_ZN6unilog6detail12Subscription4openE" UNILOG_NAME_ARGUMENT
                                "RKNS0_4TypeESt8optionalImERKNS_7OptionsE");
UNILOG_API void construct_watch(void* place, std::string_view name,
                                const Options& options) asm("_ZN6unilog5WatchC1E" UNILOG_NAME_ARGUMENT
                                                            "RKNS_7OptionsE");
UNILOG_API void construct_watch_as_base(void* place, std::string_view name,
                                        const Options& options) asm("_ZN6unilog5WatchC2E" UNILOG_NAME_ARGUMENT
                                                                    "RKNS_7OptionsE");

std::unique_ptr<Session> open_first_session(std::string_view name, const Type* type, const Options& options) {
  if (type == nullptr) return Session::open(name, nullptr, options.current());
  const Type own = from_first_release(*type, "this program");
  return Session::open(name, &own, options.current());
}

std::unique_ptr<Subscription> open_subscription(std::string_view name, const Type& type,
                                                std::optional<std::uint64_t> from, const Options& options) {
  const Type own = from_first_release(type, "this program");
  return Subscription::open(name, own, from, options.current());
}

void construct_watch(void* place, std::string_view name, const Options& options) {
  new (place) Watch(name, options.current());
}

void construct_watch_as_base(void* place, std::string_view name, const Options& options) {
  construct_watch(place, name, options);
}

}  // namespace unilog::first_release

#endif
