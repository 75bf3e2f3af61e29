#include "tools/monitor/survey.hpp"

#include <sys/stat.h>

#include <thread>

#include "daemon/standby/pulse.hpp"
#include "libclient/core/attach/attachment.hpp"
#include "libclient/core/attach/table_use.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/role.hpp"
#include "libclient/core/types/carrier_type.hpp"
#include "shm_layout/allocator.hpp"
#include "shm_layout/storage_error.hpp"

namespace unilog::cli {
namespace {

using namespace unilog::detail;

std::string status_name(shm::Status status) {
  constexpr const char* kNames[] = {"live", "read-only", "failed", "moved", "removed"};
  if (static_cast<std::size_t>(status) >= std::size(kNames)) throw shm::Damaged("its status is impossible");
  return kNames[static_cast<std::size_t>(status)];
}

ClientSurvey survey_client(const shm::Log& log, std::uint32_t slot, const Survey& object) {
  const std::uint64_t epoch = log.slot(slot).epoch.get();
  const std::uint64_t replayed = epoch != 0 ? epoch - 1 : log.slot(slot).replayed.get();
  ClientSurvey client{.slot = slot, .pid = log.slot(slot).pid.get(), .state = "idle"};
  if (epoch != 0) client.state = epoch <= object.floor ? "passed" : "replaying";
  if ((log.announce(slot).load() & shm::Log::kPending) != 0) client.state = "announced";
  if (epoch != 0 || replayed != 0) client.lag = object.tail - std::min(replayed, object.tail);
  client.appends = log.slot(slot).appends.get();
  return client;
}

// Cells and chunks run out separately, and either fills the log.
double part_used(const shm::Log& log, const Survey& object) {
  const shm::Geometry& geometry = log.geometry();
  std::uint32_t taken = 0;
  for (std::uint32_t chunk = geometry.slots; chunk < geometry.chunks; ++chunk) {
    if (log.owner(chunk).load() > object.floor) ++taken;
  }
  const double cells = static_cast<double>(object.tail - object.floor) / (geometry.cells - geometry.slots);
  return std::min(1.0, std::max(cells, static_cast<double>(taken) / (geometry.chunks - geometry.slots)));
}

void survey_log(const shm::Log& log, shm::Locks& locks, Survey& object) {
  const shm::Header& header = log.header();
  object.status = status_name(header.status.load());
  object.error = log.notice();
  object.storage_error = shm::storage_error(log);
  if (locks.held_by_another(shm::daemon_slot(log))) object.keeper_pid = header.keeper_pid.get();
  // In this order none exceeds the tail.
  object.floor = header.floor.load();
  object.checkpoint = header.checkpoint.get();
  object.durable = header.durable.load();
  object.tail = log.find_tail(object.floor);
  object.used = part_used(log, object);
  object.max_invocation = log.geometry().max_invocation;
  object.passed = header.passed.get();
  object.reaped = header.reaped.get();
  object.diverged = header.audit.diverged.load();
  for (std::uint32_t slot = 0; slot < log.geometry().slots; ++slot) {
    object.announced += log.slot(slot).tickets.get();
    object.helped += log.slot(slot).helped.get();
    object.full_waits += log.slot(slot).full_waits.get();
    if (slot < shm::client_slots(log) && shm::in_use(log.slot(slot).state.load()) &&
        locks.held_by_another(slot)) {
      object.clients.push_back(survey_client(log, slot, object));
    }
  }
}

// The role's file holds only what the process was able to write there.
void survey_standby_process(const Role& role, Survey& object) {
  StandbySurvey& standby = object.standby;
  const char* const work = role.kind == Role::Kind::follower ? "follows" : "ships";
  const auto pulse = daemon::Pulse::read(object.segment);
  standby.error = role.problem;
  if (!pulse) {
    standby.state = "absent";
    if (object.keeper_pid && standby.error.empty()) {
      standby.error =
          cat("no process shows that it ", work,
              " this object; if that lasts, see the log of unilogd, or restart it if it is an older release");
    }
    return;
  }
  standby.pid = pulse->pid;
  standby.state = pulse->stale() ? "stalled" : pulse->answered ? "connected" : "connecting";
  if (pulse->unrecorded_problem) standby.error = "it cannot store the reason; see the log of unilogd";
  if (pulse->stale()) {
    standby.error =
        cat("process ", pulse->pid, ", which ", work, " it, has been paused or stuck for ",
            pulse->age.count(), " s", standby.error.empty() ? "" : "; before that, ", standby.error);
  }
}

void survey_standby(const shm::Log& log, const Role& role, Survey& object) {
  const std::uint64_t shipped = log.header().shipped.load();
  const bool follows = role.kind == Role::Kind::follower;
  const std::uint64_t lag = (follows ? shipped : object.tail) - std::min(shipped, object.tail);
  object.standby = {role_name(role.kind), role.lineage.leader, role.lineage.number, shipped, lag};
  if (role.kind != Role::Kind::fenced) survey_standby_process(role, object);
  // That a follower takes no writes is no error.
  if (follows && object.status == status_name(shm::Status::read_only)) object.error = object.storage_error;
}

std::uint64_t allocated_bytes(const std::string& shared_name) {
  struct stat status {};
  if (stat(cat(kSharedMemoryDir, "/", shared_name).c_str(), &status) != 0) return 0;
  return static_cast<std::uint64_t>(status.st_blocks) * 512;
}

void survey_board(const shm::Board& board, std::uint32_t slots, TableSurvey& table) {
  table.items = board.header().items.get();
  table.state_bytes = board.header().bytes.get();
  table.evicted = board.header().evicted.get();
  table.crowded = board.header().wanted_free.get() != 0;
  for (std::uint32_t slot = 0; slot < slots; ++slot) {
    table.hits += board.tally(slot).hits.get();
    table.misses += board.tally(slot).misses.get();
  }
}

// The board has the totals as of the keeper's last round. The driver adds the entries that came after it.
TableSurvey survey_table(const Attachment& attachment, const KeyedType& keyed) {
  const shm::Log& log = attachment.object().log;
  const std::string& segment = attachment.segment_name();
  TableSurvey table{.displaced = log.header().table.load() == shm::kOnlyBoard};
  for (const std::string& suffix : {kTableSuffix, kBoardSuffix, kPoolSuffix})
    table.table_bytes += allocated_bytes(segment + suffix);
  try {
    TableUse use(attachment, keyed, nullptr, TableUse::Want::shared, std::chrono::nanoseconds::zero());
    TableDriver* const driver = use.driver();
    table.shared = driver != nullptr;
    if (const shm::Board* board = use.board().board()) survey_board(*board, log.geometry().slots, table);
    if (driver == nullptr) return table;
    const TableOverlay::Totals totals = driver->totals();
    table.items = totals.items;
    table.state_bytes = totals.bytes;
    table.evicted = totals.evicted;
  } catch (const std::exception&) {
    // An object that has failed, has moved or is damaged is shown as far as it can be read.
  }
  return table;
}

// A keeper that runs is only a nap behind, and a script that has just pushed a job expects to see it.
JobSurvey survey_jobs(const ObjectLog& mapped, const Survey& object) {
  using namespace std::chrono_literals;
  const shm::JobHints& hints = mapped.log.header().jobs;
  for (const Deadline deadline(500ms);
       object.keeper_pid && hints.counted.load() <= object.tail && !deadline.passed();)
    std::this_thread::sleep_for(1ms);
  const std::uint64_t counted = std::max<std::uint64_t>(hints.counted.load(), 1) - 1;
  const Time oldest{std::chrono::nanoseconds(hints.oldest.get())};
  return {hints.ready.get(),
          hints.reserved.get(),
          hints.delayed.get(),
          hints.dead.get(),
          age_in_ms(mapped, oldest != Time{} ? std::optional{oldest} : std::nullopt),
          object.tail - std::min(counted, object.tail)};
}

// The pool's credit would also count free extents, which keep their memory for a while.
PayloadSurvey survey_payloads(shm::Pool& pool) try {
  if (!pool.exists()) return {};
  PayloadSurvey payloads{.budget = pool.header().budget.load()};
  for (std::uint32_t number = 0, count = pool.extents(); number < count; ++number) {
    const shm::Extent& extent = pool.header().extent[number];
    if (extent.owner.load() > shm::Extent::kBare)
      payloads.bytes += shm::Placement{extent.place.load()}.capacity();
  }
  return payloads;
} catch (const std::runtime_error&) {
  return {};  // an object that has moved or is damaged is shown as far as it can be read
}

}  // namespace

std::optional<std::uint64_t> age_in_ms(const ObjectLog& object, std::optional<Time> since) {
  if (!since || object.clock_unknown) return std::nullopt;
  const Time now = object.clock();
  return std::chrono::floor<std::chrono::milliseconds>(now -
                                                       std::clamp(*since, Time{}, std::max(now, Time{})))
      .count();
}

std::string crowding_remedy(const std::string& name) {
  return cat("remove keys, or enlarge ", kSharedMemoryDir, " (Docker: --shm-size); 'unilog set ", name,
             " --max-bytes' then sets a limit, and needs room for a copy of the table");
}

Survey survey(const InstanceDirectory& instance, const std::string& name) {
  Attachment attachment(instance, name, Attachment::Purpose::inspector);
  Survey object{.name = name, .manifest = attachment.manifest(), .segment = attachment.segment_name()};
  try {
    survey_log(attachment.object().log, attachment.locks(), object);
  } catch (const shm::Damaged& error) {
    throw damaged_segment(name, error);
  }
  if (const auto role = read_role(instance.object_dir(name)))
    survey_standby(attachment.object().log, *role, object);
  if (const KeyedType* keyed = keyed_type(object.manifest.type))
    object.table = survey_table(attachment, *keyed);
  if (object.table && object.table->crowded && object.status == status_name(shm::Status::live)) {
    object.error += cat(object.error.empty() ? "" : "; ",
                        "shared memory is nearly full, so writes that may add to it are refused; ",
                        crowding_remedy(name));
  }
  if (is_work_queue(object.manifest.type)) object.jobs = survey_jobs(attachment.object(), object);
  if (carrier_type(object.manifest.type) != nullptr)
    object.payloads = survey_payloads(*attachment.object().pool);
  object.segment_bytes = allocated_bytes(object.segment);
  Directory& history = attachment.object().history.files;
  for (const std::string& file_name : history.list()) {
    try {
      if (const auto file = history.open(file_name, Directory::Open::read))
        object.history_bytes += file->size();
    } catch (const Error& error) {
      if (error.code() != Errc::permission) throw;  // a new file, whose mode is not set yet
    }
  }
  return object;
}

std::vector<Survey> survey_all(const InstanceDirectory& instance) {
  std::vector<Survey> objects;
  for (const std::string& name : instance.object_names()) {
    Survey object{.name = name, .status = "unavailable"};
    try {
      object.manifest = instance.manifest(name);
      object = survey(instance, name);
    } catch (const Error& error) {
      if (error.code() == Errc::not_found) continue;
      object.error = error.what();
    }
    objects.push_back(std::move(object));
  }
  return objects;
}

}  // namespace unilog::cli
