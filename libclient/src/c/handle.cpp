// Opening and describing a handle of the C interface, and what it keeps for each thread.
#include "libclient/src/c/handle.hpp"

#include <pthread.h>

#include <bit>
#include <cstdio>

#include "libclient/core/attach/control.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "libclient/core/types/builtin_types.hpp"

namespace unilog::detail {
namespace {

static_assert(UNILOG_INVALID_ARGUMENT == static_cast<int>(Errc::invalid_argument) &&
              UNILOG_DIVERGED == static_cast<int>(Errc::diverged));
static_assert(UNILOG_DURABILITY_SYNC == static_cast<int>(Durability::sync));
static_assert(UNILOG_METHOD_DECIDED == static_cast<int>(MethodKind::decided));

constexpr std::size_t kFirstOptionsSize = offsetof(unilog_options, reserved) + sizeof(std::uint32_t);
constexpr std::size_t kLargestOptionsSize = 4096;
constexpr std::uint32_t kAccessFlags =
    UNILOG_OPEN_READ_ONLY | UNILOG_OPEN_REMOTE | UNILOG_OPEN_REPLICA | UNILOG_OPEN_SHARED;
constexpr std::uint32_t kKnownFlags = kAccessFlags | UNILOG_OPEN_EXISTING | UNILOG_OPEN_THREADS;

thread_local char last_message[1024];

void check_size(const unilog_options& options) {
  if (options.size < kFirstOptionsSize || options.size > kLargestOptionsSize) {
    throw Error(Errc::invalid_argument,
                "the options have an impossible size; start from UNILOG_OPTIONS_INIT");
  }
}

Options options_of(const unilog_options& from) {
  const auto unless_zero = [](auto value) { return value != 0 ? std::optional{value} : std::nullopt; };
  Options options{.dir = InstanceDirectory(from.dir != nullptr ? from.dir : "").dir(),
                  .create = (from.flags & (UNILOG_OPEN_EXISTING | UNILOG_OPEN_READ_ONLY)) == 0,
                  .settings = {.log_size = unless_zero(from.log_size),
                               .max_clients = unless_zero(from.max_clients),
                               .mode = unless_zero(from.mode),
                               .durability = static_cast<Durability>(from.durability),
                               .retain = unless_zero(from.retain),
                               .max_bytes = unless_zero(from.max_bytes)}};
  if (from.timeout_ns != 0) options.timeout = duration_of(from.timeout_ns);
  return options;
}

AccessChoice access_of(std::uint32_t flags, bool built_in) {
  const std::uint32_t kind = flags & kAccessFlags;
  if (std::popcount(kind) > 1) {
    throw Error(
        Errc::invalid_argument,
        "a handle is only one of read-only, remote, replica and shared; give at most one of those flags");
  }
  if (kind == UNILOG_OPEN_REMOTE || (kind == 0 && !built_in)) return Access::remote;
  if (!built_in) {
    throw Error(
        Errc::invalid_argument,
        "a handle to a plugin's type is always remote, so it cannot be read-only, a replica or shared");
  }
  if (kind == UNILOG_OPEN_READ_ONLY) return Access::read_only;
  if (kind == UNILOG_OPEN_REPLICA) return Access::replica;
  if (kind == UNILOG_OPEN_SHARED) return Access::shared;
  return {};
}

// Without a plugin's code, a session cannot create its object.
void create_if_missing(const InstanceDirectory& instance, const std::string& name, const std::string& type,
                       const Options& options) {
  try {
    instance.manifest(name);
  } catch (const Error& error) {
    if (error.code() != Errc::not_found) throw;
    const std::optional creation = Creation{type, std::nullopt, options.settings};
    ask_daemon(instance, {Verb::open, name, encode(creation)},
               std::max<std::chrono::nanoseconds>(options.timeout, std::chrono::seconds{5}));
  }
}

unilog_handle* open_handle(const std::string& name, const char* wanted, const unilog_options& asked) {
  const Target target = find_target(name, wanted, asked);
  const Type* const code = target.code;
  auto handle = std::make_unique<unilog_handle>(Session::open(name, code, target.options));
  check_type(name, handle->type, target);
  if ((asked.flags & UNILOG_OPEN_THREADS) != 0) handle->session->share_among_threads();
  handle->may_expire = code == nullptr || code->deadline != nullptr;
  handle->name = name;
  handle->dir = target.options.dir;
  handle->methods = methods_of(handle->type);
  handle->info = {.name = handle->name.c_str(),
                  .dir = handle->dir.c_str(),
                  .type = handle->type.name.c_str(),
                  .type_version = handle->type.version,
                  .method_count = static_cast<std::uint32_t>(handle->methods.size()),
                  .durability = static_cast<std::uint32_t>(settings_of(*handle->session).durability),
                  .flags = code != nullptr ? asked.flags : asked.flags | UNILOG_OPEN_REMOTE};
  return handle.release();
}

}  // namespace

// A caller built for a later release may pass a longer struct, as long as it asks for nothing new.
unilog_options checked_options(const unilog_options* theirs) {
  unilog_options ours = UNILOG_OPTIONS_INIT;
  if (theirs == nullptr) return ours;
  check_size(*theirs);
  const std::string_view bytes(reinterpret_cast<const char*>(theirs), theirs->size);
  bytes.copy(reinterpret_cast<char*>(&ours), sizeof ours);
  if (ours.reserved != 0 || bytes.find_first_not_of('\0', sizeof ours) != std::string_view::npos ||
      (ours.flags & ~kKnownFlags) != 0) {
    throw Error(Errc::invalid_argument,
                "the options have a field or a flag that libunilog " UNILOG_VERSION " does not know");
  }
  if (ours.durability > UNILOG_DURABILITY_SYNC)
    throw Error(Errc::invalid_argument, "the durability must be memory, async or sync");
  return ours;
}

Target find_target(const std::string& name, const char* wanted, const unilog_options& asked) {
  Options options = options_of(asked);
  const InstanceDirectory instance(options.dir);
  const std::string type = wanted != nullptr ? wanted : instance.manifest(name).type.name;
  const Type* const code = builtin_type(type);
  options.access = access_of(asked.flags, code != nullptr);
  options.create &= wanted != nullptr;
  if (code == nullptr && options.create) create_if_missing(instance, name, type, options);
  return {options, type, code};
}

void check_type(const std::string& name, const TypeDescription& has, const Target& target) {
  if (has.name == target.type) return;
  throw Error(Errc::type_mismatch, cat("object '", name, "' has type ", has.name, ", not ",
                                       quote(target.type), "; open it as that, or choose another name"));
}

std::vector<unilog_method> methods_of(const TypeDescription& type) {
  std::vector<unilog_method> methods;
  methods.reserve(type.methods.size());
  for (const MethodDescription& method : type.methods) {
    methods.push_back({method.name.c_str(), method.arguments.c_str(), method.response.c_str(),
                       static_cast<std::uint32_t>(method.kind)});
  }
  return methods;
}

int fail(Errc code, const char* message) {
  std::snprintf(last_message, sizeof last_message, "%s", message);
  return static_cast<int>(code);
}

int fail_with_current_exception() {
  try {
    throw;
  } catch (const Error& error) {
    return fail(error.code(), error.what());
  } catch (const std::bad_alloc&) {
    return fail(Errc::system, "this process is out of memory");
  } catch (const std::exception& error) {
    return fail(Errc::system, error.what());
  } catch (...) {
    if (!std::current_exception()) throw;  // the thread is being cancelled
    return fail(Errc::system, "an unknown exception was thrown");
  }
}

// Not a thread_local string, which would be destroyed before the program's atexit handlers run.
std::string_view keep(std::string_view bytes) {
  static const pthread_key_t key = [] {
    pthread_key_t made{};
    const int error = pthread_key_create(&made, [](void* kept) { delete static_cast<std::string*>(kept); });
    if (error != 0) throw_errno("cannot make a key for thread-local data", error);
    return made;
  }();
  auto* kept = static_cast<std::string*>(pthread_getspecific(key));
  if (kept == nullptr) {
    auto made = std::make_unique<std::string>();
    if (pthread_setspecific(key, made.get()) != 0) throw std::bad_alloc();
    kept = made.release();
  }
  constexpr std::size_t kMostSpare = 1 << 20;
  kept->assign(bytes);
  if (kept->capacity() > 2 * bytes.size() + kMostSpare) kept->shrink_to_fit();
  return *kept;
}

void refuse_null(const char* what) { throw Error(Errc::invalid_argument, cat(what, " is null")); }

}  // namespace unilog::detail

using namespace unilog::detail;

const char* unilog_message() { return last_message; }

const char* unilog_version() { return UNILOG_VERSION; }

int unilog_open(const char* name, const char* type, const unilog_options* options, unilog_handle** handle) {
  return guarded([&] {
    given(handle, "the place for the handle") = nullptr;
    *handle = open_handle(&given(name, "the object's name"), type, checked_options(options));
  });
}

void unilog_close(unilog_handle* handle) { delete handle; }

int unilog_describe(const unilog_handle* handle, const unilog_info** info) {
  return guarded(handle, [&](const unilog_handle& open) { give(info, &open.info); });
}

int unilog_describe_method(const unilog_handle* handle, std::uint32_t index, const unilog_method** method) {
  return guarded(handle, [&](const unilog_handle& open) {
    open.method(index);
    give(method, &open.methods[index]);
  });
}

int unilog_find_method(const unilog_handle* handle, const char* name, std::uint32_t* index) {
  return guarded(handle, [&](const unilog_handle& open) {
    const std::string_view wanted = &given(name, "the method's name");
    std::string known;
    for (std::uint32_t i = 0; i < open.methods.size(); ++i) {
      if (open.methods[i].name == wanted) return give(index, i);
      known += cat(i > 0 ? ", " : "", open.methods[i].name);
    }
    throw unilog::Error(unilog::Errc::invalid_argument,
                        cat("a ", open.type.name, " has no method ", quote(wanted), "; it has: ", known));
  });
}

int unilog_get_settings(unilog_handle* handle, unilog_options* settings) {
  return guarded(handle, [&](unilog_handle& open) {
    unilog_options& out = given(settings, "the place for the settings");
    check_size(out);
    const unilog::Settings has = settings_of(*open.session);
    out.log_size = has.log_size.value_or(0);
    out.retain = has.retain.value_or(0);
    out.max_clients = has.max_clients.value_or(0);
    out.mode = has.mode.value_or(0);
    out.durability = static_cast<std::uint32_t>(has.durability);
    if (out.size >= offsetof(unilog_options, max_bytes) + sizeof out.max_bytes)
      out.max_bytes = has.max_bytes.value_or(0);
  });
}

const MethodDescription& unilog_handle::method(std::uint32_t index) const {
  if (index < methods.size()) return type.methods[index];
  throw unilog::Error(unilog::Errc::invalid_argument,
                      cat("a ", type.name, " has no method ", index, "; it has 0 to ", methods.size() - 1));
}
