// A handle's life: attaching, attaching again after a fork or a move, and routing each call by the kind of
// access.
#include "libclient/core/attach/session.hpp"

#include "libclient/core/attach/attach.hpp"
#include "libclient/core/attach/method_list.hpp"
#include "libclient/core/attach/queue_calls.hpp"
#include "libclient/core/attach/table_use.hpp"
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
  std::optional<TableUse> table;        // for a keyed type
  std::optional<ReplicaDriver> driver;  // while the handle has a replica
  std::optional<KeeperConnection> keeper;
  std::optional<PayloadUse> payloads;  // from their first use
};

// What a forked child may keep.
struct Memory {
  std::optional<Replica> replica;
  std::optional<Auditor> auditor;
  Request request;
  Writer answer;
  std::string long_answer;  // from the keeper, or with a payload in it
  Writer key;               // a copy, since the caller's may be a view of what a read changes
};

// What calls cost on the shared table, in lookups.
constexpr std::uint64_t kCostOfAWrite = 2;
constexpr std::uint64_t kCostOfALook = 256;

// A shorter value is copied into the caller's string, which so keeps its memory.
constexpr std::size_t kShortestToSwap = 2048;

TableUse::Want wanted_copy(AccessChoice access) {
  if (access == Access::shared) return TableUse::Want::shared;
  return access == Access::replica && access.named() ? TableUse::Want::replica : TableUse::Want::either;
}

using SettingValues = std::array<std::uint64_t, 6>;

class ObjectSession final : public InnerSession {
 public:
  ObjectSession(std::string_view name, const Type* type, const Options& options, unsigned fast_attempts)
      : InnerSession(options.access),
        name_(name),
        type_(type != nullptr ? std::optional{completed(own_copy(*type))} : std::nullopt),
        keyed_(type_ ? keyed_type(type_->description) : nullptr),
        want_(wanted_copy(options.access)),
        timeout_(options.timeout),
        asked_(options.settings),
        fast_attempts_(fast_attempts),
        instance_(options.dir) {
    shortcut_ = &fork_page_.shortcut();
    if (type == nullptr && access() != Access::remote) {
      throw Error(Errc::invalid_argument, "a handle without the type's code must be remote");
    }
    if (access() == Access::shared && keyed_ == nullptr) {
      throw Error(Errc::invalid_argument,
                  cat("only a kv has a shared copy, and '", name_, "' is opened as a ",
                      type_->description.name, "; ask for another kind of access"));
    }
    connect(type_ ? &type_->description : nullptr, creation_for(type, options));
    if (access() == Access::shared) use_->table->require_table();
    asked_.max_bytes.reset();  // an open handle follows a `set` that removes the limit
    description_ = type_ ? type_->description : use_->attachment->manifest().type;
    method_count_ = description_.methods.size();
    decides_ = has_decided_method(description_);
    is_queue_ = description_.name == "queue" && carrier_type(description_) != nullptr;
  }

  ~ObjectSession() override {
    if (link_) link_->cut();
    leave_parent();
  }

  const TypeDescription& description() const override { return description_; }

  // A program that asks this of a keyed type was built before there was a shared table.
  const void* current() override {
    if (const void* const state = current_replica()) return state;
    if (access() == Access::remote) refuse_look();
    want_ = TableUse::Want::replica;
    return attached_to_segment([&](SegmentUse& use) {
      if (use.table) use.table->insist_on_replica();
      pick_table(use);
      return catch_up(use);
    });
  }

  std::optional<std::string_view> find(std::string_view given, std::string* into) override {
    if (access() == Access::remote) {
      begin(keyed_->finding_method, false).write(given);
      return decode<std::optional<std::string_view>>(returned_value(ask()));
    }
    memory_->key.truncate();
    memory_->key.raw(given);
    return look_up(memory_->key.bytes(), into);
  }

  // The value may be a view of what this handle has read, so the gap is filled before the handle attaches to
  // anything anew.
  void store_long(std::string_view key, std::string_view value) override {
    static_assert(kLongValue >= shm::kSmallestPooled);
    Writer& out = begin(keyed_->storing_method, false);
    out.write(key);
    out.length(value.size());
    memory_->request.leave_gap(value);
    if (fork_page_.forked() || !use_ || use_->table->board().board() == nullptr) memory_->request.fill_gap();
    try {
      post(true);
    } catch (...) {
      memory_->request.forget_gap();
      throw;
    }
    memory_->request.forget_gap();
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
      return memory_->long_answer = attached_to_segment([&](SegmentUse& use) {
               use.methods.admit(request);
               return use.keeper->ask(Verb::read, body, timeout_);
             });
    }
    Writer& answer = memory_->answer;
    answer.truncate();
    if (keyed_ != nullptr && entry.header.method == keyed_->finding_method) {
      const auto value = look_up(decode<std::string_view>(entry.arguments), nullptr);
      answer.write(kReturned);
      answer.write(value);
      return answer.bytes();
    }
    reading(
        [&](SegmentUse& use, TableDriver& table) {
          use.table->count_call(1);
          answer.truncate();
          table.ask(entry.header.method, entry.arguments, answer);
        },
        [&](const void* /*state*/) { memory_->replica->ask(entry.header.method, entry.arguments, answer); });
    return answer.bytes();
  }

  std::string_view call() override {
    finish_write(true);
    std::string_view response;
    do {
      response = writing([&](SegmentUse& use) { return call_on(use); });
    } while (use_->methods.correct(memory_->request, response));
    if (use_->table) use_->table->board().pace(memory_->request, true);
    if (is_queue_ && pop_met_payload(memory_->request.header().method, response)) [[unlikely]]
      return memory_->long_answer = pop_by_taking(*this);
    if (was_dropped(response)) [[unlikely]]
      throw Error(Errc::too_large, response.substr(1).data());
    return response;
  }

  bool post(bool wait) override try {
    finish_write(decides_);
    return writing([&](SegmentUse& use) {
      if (!decides_) {
        const bool placed = detail::post(use.object, *use.proposer, memory_->request, wait, timeout_);
        if (placed && use.table) use.table->board().pace(memory_->request, wait);
        return placed;
      }
      // The entry may have to wait behind a decided method, and must have taken effect when this returns.
      const auto position =
          wait ? use.proposer->place(memory_->request, timeout_) : use.proposer->try_place(memory_->request);
      if (position) await(use, *position);
      return position.has_value();
    });
  } catch (const Error& error) {
    if (wait || keyed_ == nullptr || error.code() != Errc::log_full) throw;
    return false;  // shared memory is nearly full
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

  ClientId client() override {
    if (access() == Access::read_only) refuse_write();
    const Attachment& attached = *attachment();
    return attached.object().client_at(attached.seat().value());
  }

  const std::shared_ptr<Attachment>& attachment() override {
    attached_to_segment([](SegmentUse& use) { use.object.check_readable(); });
    return use_->attachment;
  }

  PayloadUse& payloads() override {
    if (!staying()) attachment();
    return use_->payloads ? *use_->payloads : use_->payloads.emplace(use_->attachment);
  }

  const std::shared_ptr<SessionLink>& link() override {
    if (!link_) link_ = std::make_shared<SessionLink>(*this);
    return link_;
  }

  std::chrono::nanoseconds timeout() const override { return timeout_; }

  // If `ready` has followed the object to a new segment, the old one's status makes this follow too.
  bool wait_on(shm::Event shm::Header::*which, const Deadline& deadline, bool urgent,
               const std::function<bool()>& ready) override {
    return unlocked([&](const ObjectLog& object) {
      return object.wait(object.log.header().*which, deadline, urgent, ready);
    });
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

  const void* begin_look() override {
    if (access() == Access::remote) refuse_look();
    return reading(
        [&](SegmentUse& use, TableDriver& table) {
          use.table->count_call(kCostOfALook);
          const void* const state = table.begin_look();
          looking_ = true;
          return state;
        },
        [](const void* state) { return state; });
  }

  void end_look() noexcept override {
    if (std::exchange(looking_, false) && !fork_page_.forked()) use_->table->end_look();
  }

  [[noreturn, gnu::cold, gnu::noinline]] static void refuse_look() {
    throw Error(Errc::invalid_argument, "a remote handle has no replica to look at");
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

  const void* current_replica() const {
    return !fork_page_.forked() && use_ && use_->driver ? use_->driver->if_current() : nullptr;
  }

  // The keeper counts the lookups in the entries that a replica replays.
  void set_meter(const Meter* meter) {
    if (keyed_ != nullptr) keyed_->set_meter(memory_->replica->state(), meter);
  }

  const void* catch_up(SegmentUse& use) {
    set_meter(nullptr);
    memory_->auditor ? refresh_audited(use) : use.driver->refresh();
    if (use.table) set_meter(&use.table->board().meter());
    if (!shared()) *shortcut_ = use.driver->shortcut();
    return memory_->replica->state();
  }

  // The shared table, if that is to serve the next call. Otherwise the handle has a replica after this.
  TableDriver* pick_table(SegmentUse& use) {
    TableDriver* const table =
        use.table ? use.table->pick(use.driver ? &*memory_->replica : nullptr) : nullptr;
    if (table == nullptr && !use.driver) [[unlikely]]
      take_replica(use);
    if (table != nullptr && memory_->replica) [[unlikely]]
      drop_replica(use);
    return table;
  }

  [[gnu::noinline]] void take_replica(SegmentUse& use) {
    if (!memory_->replica) {
      Replica& replica = memory_->replica.emplace(*type_);
      prepare_for_audit(replica);
      if (replica.response_sum() != nullptr) memory_->auditor.emplace(replica);
      if (use.table) use.table->seed(replica);
    }
    set_meter(nullptr);
    use.driver.emplace(use.object, *memory_->replica, use.proposer ? &*use.proposer : nullptr, timeout_);
  }

  [[gnu::noinline]] void drop_replica(SegmentUse& use) {
    if (!shared()) *shortcut_ = {};
    use.driver.reset();
    memory_->auditor.reset();
    memory_->replica.reset();
  }

  // A read, of whichever copy the handle uses now.
  template <class OnTable, class OnReplica>
  std::invoke_result_t<OnReplica, const void*> reading(OnTable on_table, OnReplica on_replica) {
    if (const void* const state = current_replica()) return on_replica(state);
    return attached_to_segment([&](SegmentUse& use) {
      while (TableDriver* const table = pick_table(use)) {
        try {
          return on_table(use, *table);
        } catch (const TableGone&) {
          use.table->give_up();
        }
      }
      return on_replica(catch_up(use));
    });
  }

  std::optional<std::string_view> look_up(std::string_view key, std::string* into) {
    return reading(
        [&](SegmentUse& /*use*/, TableDriver& table) -> std::optional<std::string_view> {
          std::string* const value = table.find(key);
          if (value == nullptr) return std::nullopt;
          if (into == nullptr || value->size() < kShortestToSwap) return *value;
          into->swap(*value);
          return *into;
        },
        [&](const void* state) { return keyed_->find(state, key); });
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
    if (keyed_ != nullptr) {
      use->table.emplace(*attachment, *keyed_, use->proposer ? &*use->proposer : nullptr, want_, timeout_);
      if (access() != Access::remote) use->table->await_table(instance_);
    }
    if (access() == Access::remote) use->keeper.emplace(instance_, use->object);
    if (object_id_ != use->object.history.object_id) drop_replica(*use);
    object_id_ = use->object.history.object_id;
    use_ = std::move(use);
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
          if (staying()) throw Moved(name_);
          if (!shared()) *shortcut_ = {};
          memory_->request.fill_gap();
          use_.reset();
          reconnect();
        });
  }

  template <class Work>
  std::invoke_result_t<Work, SegmentUse&> writing(Work work) {
    const auto result = attached_to_segment([&](SegmentUse& use) {
      use.methods.admit(memory_->request);
      if (use.table) use.table->admit(memory_->request);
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
    if (use.keeper) return await(use, use.proposer->place(memory_->request, timeout_));
    if (use.table) use.table->count_call(kCostOfAWrite);
    if (TableDriver* const table = pick_table(use)) return call_on_table(use, *table);
    set_meter(nullptr);
    return memory_->auditor ? call_audited(use) : use.driver->call(memory_->request);
  }

  std::string_view call_on_table(SegmentUse& use, TableDriver& table) {
    const std::uint64_t position = use.proposer->place(memory_->request, timeout_);
    try {
      return table.await(memory_->request, position);
    } catch (const TableGone&) {
      use.table->give_up();
      return await(use, position);
    }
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
    if (!use.keeper) {
      if (!use.driver) take_replica(use);
      return use.driver->await(memory_->request, position);
    }
    try {
      const std::string body = encode(std::pair{use.proposer->seat().slot, position});
      return memory_->long_answer = use.keeper->ask(Verb::response, body, timeout_);
    } catch (const std::exception& error) {
      use.proposer->throw_unknown(position, error.what());
    }
  }

  const std::string name_;
  const std::optional<Type> type_;
  const KeyedType* const keyed_;
  TableUse::Want want_;
  const std::chrono::nanoseconds timeout_;
  Settings asked_;
  const unsigned fast_attempts_;
  const InstanceDirectory instance_;
  TypeDescription description_;
  std::size_t method_count_ = 0;
  bool decides_ = false;
  bool is_queue_ = false;
  SettingValues setting_values_{};
  ForkPage fork_page_;
  bool busy_ = false;
  bool looking_ = false;  // at the shared table
  std::uint64_t object_id_ = 0;
  std::optional<std::uint64_t> unshipped_in_;  // the object of the first write since `wait_shipped`
  std::unique_ptr<Memory> memory_ = std::make_unique<Memory>();
  std::unique_ptr<SegmentUse> use_;
  std::shared_ptr<SessionLink> link_;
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
