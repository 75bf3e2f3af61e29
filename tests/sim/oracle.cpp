#include "tests/sim/oracle.hpp"

#include "shm_layout/allocator.hpp"

namespace unilog::sim {

std::string_view Oracle::follow(const shm::Run& logged) {
  if (!shm::is_stub(logged)) {
    if (logged.bytes.size() >= shm::kSmallestPooled && log_.header().pool.load() == shm::kPoolOpen)
      report_.note(Event::found_no_extent);
    return logged.bytes;
  }
  const auto entry = shm::follow(pool_, logged, pooled_entry_);
  require(entry.has_value(), Check::lost, "entry ", tail(), " has left the pool before it was decided");
  report_.note(Event::pooled_entry);
  if (!used_extents_.insert(shm::reference_in(logged.bytes.data()).extent).second)
    report_.note(Event::extent_reused);
  return entry->bytes;
}

std::optional<detail::Entry> Oracle::advance() {
  const std::uint64_t position = tail();
  const std::uint64_t cell = log_.cell(position);
  if (!log_.decided(position, cell)) return std::nullopt;
  const shm::Geometry& geometry = log_.geometry();
  const std::uint64_t floor = log_.header().floor.load();
  require(position < floor + geometry.cells, Check::overrun, "entry ", position, " was decided at floor ",
          floor);

  const shm::Run logged = reader_.read(position, position + 1).value();
  const detail::Entry entry(follow(logged).data());
  if (position == geometry.cells) report_.note(Event::wrapped);
  if (logged.bytes.size() > geometry.chunk_bytes) report_.note(Event::chained);
  if (log_.node_offset(cell) < log_.chunk_offset(geometry.slots)) report_.note(Event::used_reserve);

  accept(entry);
  ++tail_;
  return entry;
}

void Oracle::expect(Call& call, const detail::Request& request) {
  const detail::Entry entry(request.bytes().data());
  calls_[Identity(call.slot, entry.header.method, entry.arguments)] = &call;
}

Call& Oracle::place(const detail::Entry& entry) {
  const auto found = calls_.find(Identity(entry.header.slot, entry.header.method, entry.arguments));
  require(found != calls_.end(), Check::phantom, "nobody invoked entry ", tail());
  Call& call = *found->second;
  require(!call.refused, Check::phantom, "call ", call.id, " was refused, and is entry ", tail());
  require(!call.position, Check::twice, "call ", call.id, " is entry ", call.position.value_or(0),
          " and entry ", tail());
  call.position = tail();
  if (call.orphaned) report_.note(Event::dead_call_landed);
  return call;
}

void Oracle::placed(const Call& call, std::optional<std::uint64_t> position) {
  require(call.position.has_value(), Check::lost, "call ", call.id,
          " was said to be placed, and is not in the log");
  require(!position || position == call.position, Check::lost, "call ", call.id, " is entry ", *call.position,
          ", and was said to be entry ", position.value_or(0));
}

void Oracle::answered(const Call& call, std::string_view response) {
  placed(call);
  require(call.effective.has_value(), Check::real_time, "call ", call.id, " returned before it took effect");
  require(response == call.response, Check::response, "call ", call.id, " got a wrong response");
}

void Oracle::refused(Call& call) {
  require(!call.position, Check::phantom, "call ", call.id, " is in the log, and was refused");
  call.refused = true;
}

void Oracle::check(const detail::Replica& replica) const {
  require(replica.position() <= tail() && agrees_with(replica), Check::replica,
          "a replica has a wrong state after ", replica.position(), " entries");
}

// The conditions under "The step bound" in docs/internals/protocol.md. A node that fits a chunk can count on
// the reserve.
bool Oracle::scarce(std::uint32_t slot, bool chained) const {
  const shm::Geometry& geometry = log_.geometry();
  const std::uint64_t floor = log_.header().floor.load();
  const auto busy = [&](std::uint32_t chunk) {
    const std::uint64_t word = log_.owner(chunk).load();
    return word > floor && word != shm::owner_word({slot, log_.slot(slot).state.load() / 2});
  };
  if (tail() + geometry.slots > floor + geometry.cells || busy(slot)) return true;
  for (std::uint32_t chunk = geometry.slots; chained && chunk < geometry.chunks; ++chunk) {
    if (busy(chunk)) return true;
  }
  return false;
}

void Oracle::check_no_leak() const {
  const std::uint32_t keeper = shm::daemon_slot(log_);
  for (std::uint32_t slot = 0; slot <= keeper; ++slot) {
    require(slot == keeper || !shm::in_use(log_.slot(slot).state.load()), Check::leak, "slot ", slot,
            " is still in use");
    require((log_.announce(slot).load() & shm::Log::kPending) == 0, Check::leak, "slot ", slot,
            " still announces");
  }
  std::uint64_t open = shm::owner_word({keeper, log_.slot(keeper).state.load() / 2});
  for (std::uint32_t chunk = 0; chunk < log_.geometry().chunks; ++chunk) {
    const std::uint64_t word = log_.owner(chunk).load();
    if (word <= log_.header().floor.load()) continue;
    require(word == std::exchange(open, 0), Check::leak, "chunk ", chunk,
            " is not free");  // the keeper may have one
  }
}

}  // namespace unilog::sim
