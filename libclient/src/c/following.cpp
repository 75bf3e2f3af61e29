// The C interface's watches and subscribers.
#include <unilog/detail/subscription.hpp>
#include <unilog/watch.hpp>

#include "libclient/core/storage/instance_directory.hpp"
#include "libclient/src/c/handle.hpp"

using namespace unilog::detail;

struct unilog_watch {
  unilog::Watch watch;
};

struct unilog_subscriber {
  Type type;  // for a plugin's type, only the description
  std::unique_ptr<Subscription> subscription;
  std::vector<unilog_method> methods;
  std::vector<unilog_logged_call> calls;
  unilog_entry entry{};
};

namespace unilog::detail {
namespace {

// Following needs none of the type's code, so a plugin's object too can be mapped read-only.
Target target_to_follow(const char* name, const char* type, const unilog_options* options) {
  unilog_options asked = checked_options(options);
  if ((asked.flags & ~std::uint32_t{UNILOG_OPEN_EXISTING | UNILOG_OPEN_READ_ONLY}) != 0) {
    throw Error(Errc::invalid_argument,
                "a watch or a subscriber takes no flags but UNILOG_OPEN_EXISTING and UNILOG_OPEN_READ_ONLY");
  }
  const bool read_only = (asked.flags & UNILOG_OPEN_READ_ONLY) != 0;
  if (read_only) asked.flags = UNILOG_OPEN_EXISTING;
  Target target = find_target(&given(name, "the object's name"), type, asked);
  target.options.access = read_only ? AccessChoice{Access::read_only} : AccessChoice{};
  return target;
}

const unilog_entry& present(const RawEntry& raw, unilog_subscriber& subscriber) {
  subscriber.calls.clear();
  for (const Call& call : raw.calls)
    subscriber.calls.push_back({&subscriber.methods[call.method], bytes_of(call.arguments)});
  subscriber.entry = {.position = raw.position,
                      .decides = raw.decides.value_or(UNILOG_NO_POSITION),
                      .time_ns = raw.time.value_or(Time{}).time_since_epoch().count(),
                      .client = raw.client,
                      .call_count = static_cast<std::uint32_t>(subscriber.calls.size()),
                      .calls = subscriber.calls.data()};
  return subscriber.entry;
}

}  // namespace
}  // namespace unilog::detail

int unilog_watch_open(const char* name, const unilog_options* options, unilog_watch** watch) {
  return guarded([&] {
    given(watch, "the place for the watch") = nullptr;
    const Target target = target_to_follow(name, nullptr, options);
    *watch = new unilog_watch{unilog::Watch(name, target.options)};
  });
}

void unilog_watch_close(unilog_watch* watch) { delete watch; }

int unilog_watch_fd(unilog_watch* watch, int* fd) {
  return guarded([&] { give(fd, given(watch, "the watch").watch.fd()); });
}

int unilog_watch_reset(unilog_watch* watch) {
  return guarded([&] { given(watch, "the watch").watch.reset(); });
}

int unilog_subscriber_open(const char* name, const char* type, std::uint64_t from,
                           const unilog_options* options, unilog_subscriber** subscriber) {
  return guarded([&] {
    given(subscriber, "the place for the subscriber") = nullptr;
    Target target = target_to_follow(name, type, options);
    auto made = std::make_unique<unilog_subscriber>();
    if (target.code != nullptr) {
      made->type = *target.code;
    } else {
      made->type.description = InstanceDirectory(target.options.dir).manifest(name).type;
      check_type(name, made->type.description, target);
      target.options.create = false;
    }
    made->methods = methods_of(made->type.description);
    made->subscription = Subscription::open(
        name, made->type, from != UNILOG_NO_POSITION ? std::optional{from} : std::nullopt, target.options);
    *subscriber = made.release();
  });
}

void unilog_subscriber_close(unilog_subscriber* subscriber) { delete subscriber; }

int unilog_subscriber_next(unilog_subscriber* subscriber, std::uint64_t timeout_ns,
                           const unilog_entry** entry) {
  return guarded([&]() -> int {
    give(entry, nullptr);
    const auto raw = given(subscriber, "the subscriber").subscription->next(duration_of(timeout_ns));
    if (!raw) return fail(unilog::Errc::timeout, "no entry came in time");
    give(entry, &present(*raw, *subscriber));
    return UNILOG_OK;
  });
}

int unilog_subscriber_position(const unilog_subscriber* subscriber, std::uint64_t* position) {
  return guarded([&] { give(position, given(subscriber, "the subscriber").subscription->position()); });
}
