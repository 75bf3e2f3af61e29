#include "libclient/core/protocol/key_resolver.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kCallsWorthAMemo = 4;

}  // namespace

std::optional<Item> KeyResolver::Cell::find(std::string_view /*key*/) {
  return held.alive(now) ? std::optional{Item{held.value, time_of(held.end)}} : std::nullopt;
}

void KeyResolver::Cell::store(std::string_view key, Item item) {
  held.value = item.value;
  set_end(key, item.end);
  held.present = stored = true;
}

void KeyResolver::Cell::evict(std::string_view key) {
  erase(key);
  evicted = true;
}

KeyResolver::KeyResolver(const shm::Log& log, shm::TableView& table, const KeyedType& keyed)
    : table_(table),
      keyed_(keyed),
      pending_(log, keyed, table.seed()),
      state_(keyed.create_over(cell_), keyed.type.destroy) {
  take_new_root();
}

bool KeyResolver::take_new_root() {
  const std::uint64_t before = count_;
  let_go();
  root_ = table_.root(count_);
  pending_.start_at(root_.position);
  if (!memos_.empty() &&
      (newest_memo_ < pending_.first() || memos_.size() > pending_.end() - pending_.first()))
    memos_ = {};
  return count_ != before;
}

bool KeyResolver::look_up(std::string_view key, std::uint64_t hash) {
  using Found = shm::TableView::Found;
  Held& held = cell_.held;
  const Found found = pending_.cleared() ? Found::no : table_.find(root_, key, hash, held.value, held.end);
  held.present = found == Found::yes;
  if (found != Found::passed) return true;
  if (pin_) look_up_in_scan(key);
  return pin_ != nullptr;
}

void KeyResolver::look_up_in_scan(std::string_view key) {
  if (!offsets_) {
    offsets_.emplace();
    try {
      shm::TableView::Cursor cursor;
      while (const auto item = table_.next(root_, cursor)) {
        if (!item->response) offsets_->put(item->key, encode(item->offset));
      }
    } catch (...) {
      offsets_.reset();
      throw;
    }
  }
  if (const auto offset = offsets_->get(key)) {
    const shm::Stored item = table_.stored(decode<std::uint64_t>(*offset));
    cell_.held = {true, item.end, std::string(item.value)};
  }
}

bool KeyResolver::run(std::uint64_t number, std::string_view key) {
  cell_.stored = cell_.evicted = false;
  const auto arguments = pending_.arguments(number);
  if (!arguments) return false;
  if (key_of(*arguments) != key) return true;
  cell_.now = std::max(root_.now, pending_[number].now);
  Context context(time_of(cell_.now), 0);
  try {
    keyed_.type.methods[pending_[number].method].run(state_.get(), *arguments, context, nullptr);
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception&) {
    // That was its caller's response.
  }
  return true;
}

const KeyResolver::Memo* KeyResolver::memo_of(std::string_view key) {
  if (memos_.empty()) return nullptr;
  const auto found = memos_.find(memo_key_ = key);
  return found != memos_.end() ? &found->second : nullptr;
}

// Goes back to a call that settles what the key held, or else to the table, and then forward again.
bool KeyResolver::replay(std::string_view key, std::uint64_t hash, std::uint64_t newest) {
  chain_.clear();
  const Memo* memo = nullptr;
  bool settled = false;
  for (std::uint64_t number = newest; !settled && number >= pending_.oldest();
       number = pending_[number].previous) {
    const PendingCalls::Call& call = pending_[number];
    if (call.hash != static_cast<std::uint32_t>(hash)) continue;
    if (keyed_.effects[call.method] == Effect::replaces_key) {
      if (!run(number, key)) return false;
      settled = cell_.stored;
      continue;
    }
    if (chain_.empty()) memo = memo_of(key);
    settled = memo != nullptr && memo->number == number;
    settled ? void(cell_.held = memo->held) : chain_.push_back(number);
  }
  if (!settled && !look_up(key, hash)) return false;
  for (auto number = chain_.rbegin(); number != chain_.rend(); ++number) {
    if (!run(*number, key)) return false;
  }
  if (chain_.size() < kCallsWorthAMemo) return true;
  memos_[memo_key_ = key] = {chain_.front(), cell_.held};
  newest_memo_ = std::max(newest_memo_, chain_.front());
  return true;
}

bool KeyResolver::hold() {
  if (pin_) return true;
  auto pin = table_.pin(root_, true);
  if (pin && pending_.keep_arguments()) pin_ = std::move(pin);
  return pin_ != nullptr;
}

void KeyResolver::let_go() {
  pin_.reset();
  offsets_.reset();
}

}  // namespace unilog::detail
