// A handle's life: attaching, attaching again after a fork or a move, and routing each call by the kind of
// access.
#include "libclient/core/attach/session.hpp"

#include "libclient/core/attach/attach.hpp"
#include "libclient/core/attach/method_list.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/protocol/audit.hpp"
#include "libclient/core/protocol/replica_driver.hpp"
#include "libclient/core/storage/role.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "libclient/core/types/type_growth.hpp"

namespace unilog::detail {
namespace {

// What belongs to one process and one segment.
struct SegmentUse {
  std::shared_ptr<Attachment> attachment;  // shared with threads that wait outside the mutex
  MethodList methods;
  const ObjectLog& object = attachment->object();
  std::optional<Proposer> proposer;
  std::optional<ReplicaDriver> driver;
  std::optional<KeeperConnection> keeper;
};

// What a forked child may keep.
struct Memory {
  std::optional<Replica> replica;
  std::optional<Auditor> auditor;
  Request request;
  Writer answer;
  std::string keepers_answer;
};

using SettingValues = std::array<std::uint64_t, 6>;

class ObjectSession final : public Session {
 public:
  ObjectSession(std::string_view name, const Type* type, const Options& options, unsigned fast_attempts)
      : Session(options.access),
        name_(name),
        type_(type != nullptr ? std::optional{completed(own_copy(*type))} : std::nullopt),
        timeout_(options.timeout),
        asked_(options.settings),
        fast_attempts_(fast_attempts),
        instance_(options.dir) {
    shortcut_ = &fork_page_.shortcut();
    if (type == nullptr && access() != Access::remote) {
      throw Error(Errc::invalid_argument, "a handle without the type's code must be remote");
    }
    if (access() == Access::shared && type_->description.name != "kv") {
      throw Error(Errc::invalid_argument,
                  cat("only a kv has a shared copy, and '", name_, "' is opened as a ",
                      type_->description.name, "; ask for another kind of access"));
    }
    connect(type_ ? &type_->description : nullptr, creation_for(type, options));
    asked_.max_bytes.reset();  // an open handle follows a `set` that removes the limit
    description_ = type_ ? type_->description : use_->attachment->manifest().type;
    method_count_ = description_.methods.size();
    decides_ = has_decided_method(description_);
  }

  ~ObjectSession() override { leave_parent(); }

  const TypeDescription& description() const override { return description_; }

  const void* current() override {
    const void* const state =
        !fork_page_.forked() && use_ && use_->driver ? use_->driver->if_current() : nullptr;
    return state != nullptr ? state : catch_up();
  }

  Writer& begin(std::uint8_t method, bool stamped) override {
    if (method >= method_count_ && method != kBatch) [[unlikely]]
      refuse_method(method);
    return memory_->request.begin(method, stamped);
  }

  std::string_view ask() override {
    Request& request = memory_->request;
    request.finish(true);
    const Entry entry(request.from_slot(0).data());
    if (access() == Access::remote) {
      const std::string body = encode(std::pair{entry.header.method, entry.arguments});
      return memory_->keepers_answer = attached_to_segment([&](SegmentUse& use) {
               use.methods.admit(request);
               return use.keeper->ask(Verb::read, body, timeout_);
             });
    }
    current();
    memory_->answer.truncate();
    memory_->replica->ask(entry.header.method, entry.arguments, memory_->answer);
    return memory_->answer.bytes();
  }

  std::string_view call() override {
    finish_write(true);
    std::string_view response;
    do {
      response = writing([&](SegmentUse& use) { return call_on(use); });
    } while (use_->methods.correct(memory_->request, response));
    if (was_dropped(response)) [[unlikely]]
      throw Error(Errc::too_large, response.substr(1).data());
    return response;
  }

  bool post(bool wait) override {
    finish_write(decides_);
    return writing([&](SegmentUse& use) {
      if (!decides_) return detail::post(use.object, *use.proposer, memory_->request, wait, timeout_);
      // The entry may have to wait behind a decided method, and must have taken effect when this returns.
      const auto position =
          wait ? use.proposer->place(memory_->request, timeout_) : use.proposer->try_place(memory_->request);
      if (position) await(use, *position);
      return position.has_value();
    });
  }

  std::uint64_t position() override {
    const Turn turn(*this);
    return attached_to_segment([](SegmentUse& use) {
      const std::uint64_t visible = use.object.visible(use.object.log.header().floor.load());
      use.object.check_readable();
      return visible;
    });
  }

  bool wait_for_change(std::uint64_t position, std::chrono::nanoseconds timeout) override {
    const Deadline deadline(timeout);
    return unlocked([&](const ObjectLog& object) { return object.wait_beyond(position, deadline); });
  }

  void flush() override {
    unlocked([&](const ObjectLog& object) { object.wait_durable(object.log.tail(), timeout_); });
  }

  bool wait_shipped(std::chrono::nanoseconds timeout) override {
    if (!has_role(instance_.object_dir(name_))) {
      throw Error(Errc::invalid_argument,
                  cat("object '", name_, "' is not shipped; start that with 'unilog ship ", name_, "'"));
    }
    const Deadline deadline(timeout);
    if (!unlocked([&](const ObjectLog& object) { return object.wait_shipped(object.log.tail(), deadline); }))
      return false;
    const Turn turn(*this);
    if (std::exchange(unshipped_in_, std::nullopt).value_or(object_id_) == object_id_) return true;
    throw Error(Errc::outcome_unknown, cat("object '", name_,
                                           "' was replaced after this handle wrote to it, so the stream may "
                                           "lack those writes; read it to find out"));
  }

 private:
  void lock() override {
    lock_interruptibly(fork_page_.mutex());
    leave_parent();
    busy_ = true;
  }
  void unlock() override {
    busy_ = false;
    fork_page_.mutex().unlock();
  }

  std::span<const std::uint64_t> setting_values() override {
    return setting_values_ = attached_to_segment([](SegmentUse& use) {
             use.object.check_readable();
             const Manifest& has = use.attachment->manifest();
             return SettingValues{has.log_size, has.max_clients,
                                  has.mode,     static_cast<std::uint64_t>(has.durability),
                                  has.retain,   has.max_bytes};
           });
  }

  [[noreturn, gnu::cold, gnu::noinline]] void refuse_method(std::uint8_t method) const {
    throw Error(Errc::invalid_argument, cat("type ", description_.name, " has no method ", method));
  }

  [[noreturn, gnu::cold, gnu::noinline]] void refuse_write() const {
    throw Error(Errc::read_only, cat("this handle to '", name_, "' is read-only; open another to write"));
  }

  void audit(SegmentUse& use) {
    try {
      memory_->auditor->check(use.object);
    } catch (const Error&) {
      use.driver->forget_state();
      if (!shared()) *shortcut_ = {};
      throw;
    }
  }

  [[gnu::noinline]] void refresh_audited(SegmentUse& use) {
    audit(use);
    use.driver->refresh();
    audit(use);
  }

  [[gnu::noinline]] const void* catch_up() {
    if (access() == Access::remote)
      throw Error(Errc::invalid_argument, "a remote handle has no replica to look at");
    attached_to_segment(
        [&](SegmentUse& use) { memory_->auditor ? refresh_audited(use) : use.driver->refresh(); });
    if (!shared()) *shortcut_ = use_->driver->shortcut();
    return memory_->replica->state();
  }

  void leave_parent() {
    if (!fork_page_.forked()) return;
    if (busy_) {
      // One of the parent's other threads was inside a call, so none of this can be trusted, even to be
      // destroyed.
      [[maybe_unused]] const auto abandoned = std::pair{use_.release(), memory_.release()};
      memory_ = std::make_unique<Memory>();
      busy_ = false;
    }
    use_.reset();
    fork_page_.adopt();
  }

  void connect(const TypeDescription* type, const std::optional<Creation>& creation) {
    const auto purpose =
        access() == Access::read_only ? Attachment::Purpose::reader : Attachment::Purpose::writer;
    const std::shared_ptr<Attachment> attachment =
        attach(instance_, name_, purpose, type, creation, timeout_);
    check_settings(name_, attachment->manifest(), asked_);
    std::unique_ptr<SegmentUse> use(new SegmentUse{attachment, {instance_, name_, attachment->manifest()}});
    if (const auto seat = use->attachment->seat())
      use->proposer.emplace(use->object, *seat, random_number(), fast_attempts_);
    if (access() == Access::remote) {
      use->keeper.emplace(instance_, use->object);
    } else {
      if (!memory_->replica || object_id_ != use->object.history.object_id) start_replica();
      use->driver.emplace(use->object, *memory_->replica, use->proposer ? &*use->proposer : nullptr,
                          timeout_);
    }
    object_id_ = use->object.history.object_id;
    use_ = std::move(use);
  }

  void start_replica() {
    Replica& replica = memory_->replica.emplace(*type_);
    prepare_for_audit(replica);
    if (replica.response_sum() != nullptr) memory_->auditor.emplace(replica);
  }

  [[gnu::noinline]] void reconnect() {
    leave_parent();
    connect(&description_, std::nullopt);
  }

  template <class Work>
  std::invoke_result_t<Work, SegmentUse&> attached_to_segment(Work work) {
    if (fork_page_.forked() || !use_) [[unlikely]] {
      reconnect();
    }
    return across_moves(
        name_, [&] { return work(*use_); },
        [this] {
          if (!shared()) *shortcut_ = {};
          use_.reset();
          reconnect();
        });
  }

  template <class Work>
  std::invoke_result_t<Work, SegmentUse&> writing(Work work) {
    const auto result = attached_to_segment([&](SegmentUse& use) {
      use.methods.admit(memory_->request);
      return work(use);
    });
    if (!unshipped_in_) unshipped_in_ = object_id_;
    return result;
  }

  // For a wait that must not hold up the handle's other threads.
  template <class Work>
  std::invoke_result_t<Work, const ObjectLog&> unlocked(Work work) {
    const auto current_attachment = [this] {
      const Turn turn(*this);
      return attached_to_segment([](SegmentUse& use) {
        use.object.check_readable();
        return use.attachment;
      });
    };
    return across_moves(
        name_, [&] { return work(current_attachment()->object()); }, current_attachment);
  }

  void finish_write(bool respond) {
    if (access() == Access::read_only) [[unlikely]]
      refuse_write();
    memory_->request.finish(respond);
  }

  std::string_view call_on(SegmentUse& use) {
    if (!use.driver) return await(use, use.proposer->place(memory_->request, timeout_));
    return memory_->auditor ? call_audited(use) : use.driver->call(memory_->request);
  }

  [[gnu::noinline]] std::string_view call_audited(SegmentUse& use) {
    audit(use);
    const std::string_view response = use.driver->call(memory_->request);
    try {
      audit(use);
    } catch (const Error& error) {
      throw Error(Errc::outcome_unknown,
                  cat("the write is in the log, but its response is not to be trusted: ", error.what()));
    }
    return response;
  }

  [[gnu::noinline]] std::string_view await(SegmentUse& use, std::uint64_t position) {
    if (use.driver) return use.driver->await(memory_->request, position);
    try {
      const std::string body = encode(std::pair{use.proposer->seat().slot, position});
      return memory_->keepers_answer = use.keeper->ask(Verb::response, body, timeout_);
    } catch (const std::exception& error) {
      use.proposer->throw_unknown(position, error.what());
    }
  }

  const std::string name_;
  const std::optional<Type> type_;
  const std::chrono::nanoseconds timeout_;
  Settings asked_;
  const unsigned fast_attempts_;
  const InstanceDirectory instance_;
  TypeDescription description_;
  std::size_t method_count_ = 0;
  bool decides_ = false;
  SettingValues setting_values_{};
  ForkPage fork_page_;
  bool busy_ = false;
  std::uint64_t object_id_ = 0;
  std::optional<std::uint64_t> unshipped_in_;  // the object of the first write since `wait_shipped`
  std::unique_ptr<Memory> memory_ = std::make_unique<Memory>();
  std::unique_ptr<SegmentUse> use_;
};

}  // namespace

std::unique_ptr<Session> Session::open(std::string_view name, const Type* type, const Options& options) {
  return open_session(name, type, options, shm::Appender::kFastAttempts);
}

std::unique_ptr<Session> open_session(std::string_view name, const Type* type, const Options& options,
                                      unsigned fast_attempts) {
  return std::make_unique<ObjectSession>(name, type, options, fast_attempts);
}

}  // namespace unilog::detail
