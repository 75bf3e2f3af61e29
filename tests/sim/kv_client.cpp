// A client of a `kv`. As a handle does, it uses the shared table, and a replica if it chooses to or the table
// has gone.
#include "libclient/core/protocol/replica_driver.hpp"
#include "libclient/core/protocol/table_driver.hpp"
#include "libclient/core/storage/table_image.hpp"
#include "tests/sim/client.hpp"
#include "tests/sim/kv_oracle.hpp"
#include "tests/sim/kv_workload.hpp"

namespace unilog::sim {
namespace {

using namespace std::chrono_literals;
using detail::KvState;
using detail::TableDriver;
using detail::TableGone;

// A look logs a tick at most so often while it does not know when the next key expires.
constexpr Nanos kLookSlack = 1ms;

class KvClient final : public Client {
 public:
  KvClient(World& world, Actor& me) : Client(world, me) {}

 private:
  void open() override {
    const shm::Word& id = object_.log.header().table;
    if (id.load() == 0 && !random_.one_in(8)) world_.scheduler.sleep(kTimeout, &id);
  }

  void give_up_table() {
    table_.reset();
    file_.reset();
  }

  void open_table() {
    give_up_table();
    table_id_ = object_.log.header().table.load();
    if (table_id_ <= shm::kOnlyBoard) return;
    const shm::Board board = world_.tables.board();
    if (me_.slot) meter_ = {&board.tally(*me_.slot), board.uses(), board.header().seed.get()};
    file_ = world_.tables.open();
    table_.emplace(object_, *file_, detail::keyed_kv(), proposer(), meter_, kTimeout);
  }

  // Null if a replica is to serve the next call.
  TableDriver* pick_table() {
    if (object_.log.header().table.load() != table_id_) open_table();
    if (table_ && replica_ && random_.one_in(3)) {
      replica_driver_.reset();
      replica_.reset();
    }
    return table_ && !replica_ ? &*table_ : nullptr;
  }

  detail::ReplicaDriver& replica_driver() {
    if (!replica_) replica_.emplace(oracle_.type());
    if (!replica_driver_) replica_driver_.emplace(object_, *replica_, proposer(), kTimeout);
    return *replica_driver_;
  }

  // False if the table has gone.
  template <class Work>
  bool on_table(Work work) {
    try {
      work();
      return true;
    } catch (const TableGone&) {
      world_.report.note(Event::table_gone);
      give_up_table();
      return false;
    }
  }

  void read() override {
    const TableScenario& scenario = *scenario_.table;
    const auto read_table = [&] {
      if (random_.one_in(scenario.replica_odds)) return seed_replica();
      if (random_.one_in(scenario.look_odds)) return look();
      scenario.simple || !random_.one_in(10) ? ask() : count();
    };
    if (pick_table() != nullptr && on_table(read_table)) return;
    begin_read(Activity::read);
    replica_driver().refresh();
    world_.inspect([&] {
      oracle_.check(*replica_);
      check_read(replica_->position());
    });
  }

  void seed_replica() {
    begin_read(Activity::look);
    world_.trace(me_, "seeds a replica");
    detail::Replica replica(oracle_.type());
    detail::TableImage image(table_->table());
    image.load_into(replica);
    world_.inspect([&] {
      oracle_.check(replica);
      Writer bytes;
      for (image.rewind(); !image.slice(bytes, 64);) {
      }
      require(bytes.size() == image.size(), Check::table, "an image of ", image.size(), " bytes has ",
              bytes.size());
    });
    world_.report.note(Event::seeded);
    replica_.emplace(std::move(replica));
  }

  void begin_table_read(Activity activity) {
    begin_read(activity);
    world_.inspect([&] { first_version_ = table_->table().root().version; });
  }

  // `end` is the earliest at which something expires that the read showed.
  void check_table_read(Time end) {
    check_read(table_->position());
    const bool can_tick = me_.slot && !sync() && me_.saw_scarcity < began_;
    require(!can_tick || end > Time{began_}, Check::stale,
            "a read showed a key that had expired before it began");
    if (table_->table().header().intact.load() > first_version_) world_.report.note(Event::version_passed);
    if (!world_.keeper_runs()) world_.report.note(Event::read_without_keeper);
  }

  void check_answer(const KvWorkload::Drawn& read, std::string_view answer) {
    require(answer == oracle_.answer_after(table_->position(), read.call()), Check::response, read.text(),
            " has a wrong answer after ", table_->position(), " entries");
  }

  void ask() {
    const KvWorkload::Drawn read = workload_.read();
    const bool gets = read.method == kMethod<&KvState::get>;
    const std::string_view key = detail::key_of(read.arguments).value_or("");
    begin_table_read(Activity::read);
    world_.trace(me_, "begins ", read.text());
    Writer answer;
    if (gets) {
      const std::string* const value = table_->find(key);
      answer.write(detail::kReturned);
      answer.write(value != nullptr ? std::optional<std::string_view>(*value) : std::nullopt);
    } else {
      table_->ask(read.method, read.arguments, answer);
    }
    world_.inspect([&] {
      check_answer(read, answer.bytes());
      PlainStore& truth = oracle_.after(table_->position());
      check_table_read(gets ? truth.find(key).value_or(detail::Item{}).end : truth.deadline());
    });
  }

  void count() {
    begin_table_read(Activity::read);
    world_.trace(me_, "begins to count");
    const detail::TableOverlay::Totals totals = table_->totals();
    world_.inspect([&] {
      PlainStore& truth = oracle_.after(table_->position());
      const bool exact = detail::time_of(totals.deadline) > truth.now;
      require(exact ? totals.items == truth.size() : totals.items >= truth.size(), Check::response,
              "the totals have ", totals.items, " of ", truth.size(), " items");
      check_table_read(Time::max());
    });
  }

  // The state must stay as it was, whatever the keeper does between the reads.
  void look() {
    begin_table_read(Activity::look);
    world_.trace(me_, "begins a look");
    void* const state = const_cast<void*>(table_->begin_look());
    world_.inspect([&] {
      const Time end = oracle_.after(table_->position()).deadline();
      check_table_read(end == Time::max() ? end : end + kLookSlack);
    });
    for (std::uint32_t left = random_.below(4); left > 0; --left) {
      world_.scheduler.stall(3);
      const KvWorkload::Drawn read = workload_.read();
      Context context({}, 0);
      Writer answer;
      answer.write(detail::kReturned);
      oracle_.type().methods[read.method].run(state, read.arguments, context, &answer);
      world_.inspect([&] { check_answer(read, answer.bytes()); });
    }
    const std::uint64_t digest = oracle_.type().digest(state);
    world_.inspect([&] {
      require(digest == oracle_.digest_after(table_->position()), Check::response,
              "a scan found a wrong state after ", table_->position(), " entries");
    });
    table_->end_look();
  }

  Call& compose(bool respond) override {
    pick_table();
    const std::string text = workload_.write(request_);
    world_.trace(me_, "composes ", text);
    request_.finish(respond);
    request_.from_slot(*me_.slot);
    return oracle_.invoke({.id = ++world_.last_id, .slot = *me_.slot}, request_);
  }

  std::string_view call() override {
    if (!table_ || replica_) return replica_driver().call(request_);
    return await(proposer_->place(request_, kTimeout));
  }

  std::string_view await(std::uint64_t position) override {
    std::string_view response;
    if (table_ && !replica_ && on_table([&] { response = table_->await(request_, position); }))
      return response;
    return replica_driver().await(request_, position);
  }

  void check_answered() override {
    if (replica_) return oracle_.check(*replica_);
    world_.report.note(table_->position() > *me_.call->position ? Event::answered_by_table
                                                                : Event::answered_by_log);
    if (!world_.keeper_runs()) world_.report.note(Event::answered_without_keeper);
  }

  KvOracle& oracle_ = static_cast<KvOracle&>(world_.oracle);
  KvWorkload workload_{
      *scenario_.table, random_, [this](std::string_view key) {
        return std::string(oracle_.after(oracle_.tail()).find(key).value_or(detail::Item{}).value);
      }};
  shm::Tally own_tally_;
  detail::Meter meter_{&own_tally_};
  std::uint64_t table_id_ = 0;
  std::unique_ptr<shm::TableMemory> file_;
  std::optional<TableDriver> table_;
  std::uint64_t first_version_ = 0;  // the published one when the present read began
  std::optional<detail::Replica> replica_;
  std::optional<detail::ReplicaDriver> replica_driver_;
};

}  // namespace

void run_kv_client(World& world, Actor& me) { KvClient(world, me).run(); }

}  // namespace unilog::sim
