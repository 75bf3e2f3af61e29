// What the state of a queue or a work queue knows of payloads. Their bytes are outside the log and the state.
#pragma once

#include <compare>
#include <map>
#include <optional>
#include <set>
#include <unilog/type.hpp>
#include <vector>

namespace unilog::detail {

// A shm::Reference. It also names the file that holds the payload once the pool does not.
struct PayloadRef {
  std::uint32_t extent;
  std::uint32_t size;
  std::uint64_t life;
  auto operator<=>(const PayloadRef&) const = default;
};

// A value is either its own bytes or a payload.
struct Body {
  std::string_view bytes;
  std::optional<PayloadRef> payload;
};

// A payload is in use by the message that it is the value of, and by each hold that a client has on it. Its
// memory is free once it has no use.
class PayloadUses {
 public:
  const std::map<PayloadRef, std::uint32_t>& all() const { return counts_; }

  void add(PayloadRef payload) { ++counts_[payload]; }
  // These two return whether they took away the last use.
  bool drop(PayloadRef payload) {
    const auto found = counts_.find(payload);
    if (found == counts_.end() || --found->second > 0) return false;
    counts_.erase(found);
    return true;
  }
  bool let_go(ClientId client, PayloadRef payload) {
    const auto found = holds_.find({client, payload});
    if (found == holds_.end()) return false;
    holds_.erase(found);
    return drop(payload);
  }

  void hold(ClientId client, PayloadRef payload) {
    holds_.emplace(client, payload);
    add(payload);
  }
  void client_gone(ClientId client) {
    for (auto at = holds_.lower_bound({client, {}}); at != holds_.end() && at->first == client;
         at = holds_.erase(at))
      drop(at->second);
  }
  void lose(const std::set<PayloadRef>& payloads) {
    for (const PayloadRef payload : payloads) counts_.erase(payload);
    std::erase_if(holds_, [&](const auto& hold) { return payloads.contains(hold.second); });
  }
  std::vector<ClientId> clients() const {
    std::vector<ClientId> holders;
    holders.reserve(holds_.size());
    for (const auto& [client, payload] : holds_) holders.push_back(client);
    return holders;
  }

  void save(Writer& out) const { out.write(std::tie(counts_, holds_)); }
  void load(Reader& in) {
    counts_ = in.read<decltype(counts_)>();
    holds_ = in.read<decltype(holds_)>();
  }

 private:
  std::map<PayloadRef, std::uint32_t> counts_;
  std::multiset<std::pair<ClientId, PayloadRef>> holds_;
};

}  // namespace unilog::detail
