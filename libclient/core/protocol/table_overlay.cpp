#include "libclient/core/protocol/table_overlay.hpp"

#include <unordered_set>

namespace unilog::detail {
namespace {

std::uint64_t charge_of(std::string_view key, std::string_view value, std::int64_t end) {
  return shm::charge_of(shm::Shape::of(key.size(), value.size(), end != shm::kNoEnd ? shm::Shape::kEnds : 0));
}

}  // namespace

void TableOverlay::begin_attempt(bool batch) {
  now_ = keys_.now();
  earliest_end_ = shm::kNoEnd;
  passed_ = cleared_ = false;
  batch_ = batch;
  if (!written_.empty()) written_ = {};
  if (!looked_at_.empty()) looked_at_ = {};
}

bool TableOverlay::end_attempt() {
  keys_.let_go();
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  return !passed_;
}

bool TableOverlay::begin_look() {
  begin_attempt(false);
  keys_.let_go();
  return looking_ = keys_.hold();
}

void TableOverlay::end_look() {
  looking_ = false;
  keys_.let_go();
}

template <class Work>
bool TableOverlay::attempt(Work work) {
  if (passed_) return false;
  try {
    passed_ = !work();
  } catch (...) {
    if (looking_ || !std::current_exception()) throw;
    failure_ = std::current_exception();
    passed_ = true;
  }
  return !passed_;
}

std::optional<Item> TableOverlay::find(std::string_view key) {
  const auto own = written_.empty() ? written_.end() : written_.find(std::string(key));
  if (own == written_.end() && (cleared_ || !attempt([&] { return resolve(key); }))) return std::nullopt;
  const Held& held = own != written_.end() ? own->second : keys_.held();
  if (!held.alive(now_)) return std::nullopt;
  earliest_end_ = std::min(earliest_end_, held.end);
  return Item{looking_ ? looked_at_.emplace_back(held.value) : held.value, time_of(held.end)};
}

void TableOverlay::store(std::string_view key, Item item) {
  if (batch_)
    written_[std::string(key)] = {true, item.end.time_since_epoch().count(), std::string(item.value)};
}

void TableOverlay::set_end(std::string_view key, Time end) {
  if (const auto item = batch_ ? find(key) : std::nullopt) store(key, {item->value, end});
}

void TableOverlay::erase(std::string_view key) {
  if (batch_) written_[std::string(key)] = {};
}

void TableOverlay::clear() {
  written_.clear();
  cleared_ = true;
}

bool TableOverlay::count(std::uint64_t number) {
  PendingCalls& pending = keys_.pending();
  const auto arguments = pending.arguments(number);
  if (!arguments) return false;
  const std::string key(key_of(*arguments).value_or(""));
  if (!keys_.resolve_from(key, hash(key, table_.seed()), pending[number].previous)) return false;

  const Held& held = keys_.held();
  const std::int64_t now = std::max(keys_.root().now, pending[number].now);
  const auto charge = [&] { return held.alive(now) ? charge_of(key, held.value, held.end) : 0; };
  const std::uint64_t before = charge();
  if (!keys_.run(number, key)) return false;
  const std::uint64_t after = charge();
  totals_.items += std::uint64_t{after > 0} - std::uint64_t{before > 0};
  totals_.bytes += after - before;
  totals_.evicted += keys_.evicted() ? 1 : 0;
  if (after > 0) totals_.deadline = std::min(totals_.deadline, held.end);
  return true;
}

// Each pending call is counted once, so a client that asks often pays only for what is new.
std::optional<TableOverlay::Totals> TableOverlay::totals() {
  const shm::Root& root = keys_.root();
  const PendingCalls& pending = keys_.pending();
  if (counted_ < pending.first() || (counted_version_ != root.version &&
                                     (counted_ == pending.first() || totals_.deadline <= keys_.now()))) {
    totals_ = {root.items, root.bytes, root.evicted, root.deadline};
    counted_ = pending.first();
    counted_version_ = root.version;
  }
  if (counted_ < pending.oldest()) {
    totals_ = {.evicted = totals_.evicted};
    counted_ = pending.oldest();
  }
  for (; counted_ < pending.end(); ++counted_) {
    if (!count(counted_)) return std::nullopt;
  }
  return totals_;
}

std::uint64_t TableOverlay::size() {
  std::uint64_t items = 0;
  const auto count_before_batch = [&] {
    if (!totals()) return false;
    if (totals_.deadline <= now_) {
      Totals exact{.evicted = totals_.evicted};
      const bool scanned = scan([&](std::string_view key, const Item& item) {
        const std::int64_t end = item.end.time_since_epoch().count();
        exact = {exact.items + 1, exact.bytes + charge_of(key, item.value, end), exact.evicted,
                 std::min(exact.deadline, end)};
      });
      if (!scanned) return false;
      totals_ = exact;
      if (now_ != keys_.now()) counted_ = 0;  // they are of a time that the pending calls have not reached
    }
    items = totals_.items;
    earliest_end_ = std::min(earliest_end_, totals_.deadline);
    return std::ranges::all_of(written_, [&](const auto& own) {
      if (!resolve(own.first)) return false;
      items -= keys_.held().alive(now_) ? 1 : 0;
      return true;
    });
  };
  if (!cleared_) attempt(count_before_batch);
  return items + static_cast<std::uint64_t>(
                     std::ranges::count_if(written_, [](const auto& own) { return own.second.present; }));
}

// Every item from before the batch.
bool TableOverlay::scan(const Visitor& visit) {
  if (!keys_.hold()) return false;
  PendingCalls& pending = keys_.pending();
  std::unordered_set<std::string_view> changed;
  for (std::uint64_t number = pending.oldest(); number < pending.end(); ++number)
    changed.insert(key_of(pending.arguments(number).value_or("")).value_or(""));

  const auto offer = [&](std::string_view key, std::string_view value, std::int64_t end) {
    if (end <= now_ && end != shm::kNoEnd) return;
    earliest_end_ = std::min(earliest_end_, end);
    visit(key, {value, time_of(end)});
  };
  for (const std::string_view key : changed) {
    if (resolve(key) && keys_.held().present) offer(key, keys_.held().value, keys_.held().end);
  }
  if (pending.cleared()) return true;
  shm::TableView::Cursor cursor;
  while (const auto item = table_.next(keys_.root(), cursor)) {
    if (!item->response && (changed.empty() || !changed.contains(item->key)))
      offer(item->key, item->value, item->end);
  }
  return true;
}

void TableOverlay::for_each(const Visitor& visit) {
  const Visitor unless_written = [&](std::string_view key, const Item& item) {
    if (!written_.contains(std::string(key))) visit(key, item);
  };
  if (!cleared_) attempt([&] { return scan(written_.empty() ? visit : unless_written); });
  for (const auto& [key, held] : written_) {
    if (held.present) visit(key, {held.value, time_of(held.end)});
  }
}

}  // namespace unilog::detail
