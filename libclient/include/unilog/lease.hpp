#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <string>
#include <unilog/detail/expiring.hpp>
#include <unilog/shared.hpp>

namespace unilog {

// Who holds a lease, under which fencing token, and until when.
struct LeaseHolder {
  std::string owner;
  std::uint64_t token;
  Time end;
  bool operator==(const LeaseHolder&) const = default;
};

namespace detail {

// Every write takes a Context, so that what has run out is gone before it looks.
struct LeaseState {
  Expiring<LeaseHolder> held;
  std::uint64_t last_token = 0;  // one count for all names, so a free name needs no memory

  // The lease of that name, while it has that token, ends with the client.
  struct Tie {
    std::uint64_t token;
    ClientId client;
  };
  std::map<std::string, Tie, std::less<>> ties;

  std::optional<std::uint64_t> acquire(Context& context, std::string_view name, std::string owner,
                                       std::chrono::milliseconds life) {
    const Time end = end_of(life, context);
    if (held.find(name) != nullptr) return std::nullopt;
    held.put(name, {std::move(owner), ++last_token, end});
    return last_token;
  }
  bool renew(Context& context, std::string_view name, std::uint64_t token, std::chrono::milliseconds life) {
    const Time end = end_of(life, context);
    if (!holds(name, token)) return false;
    held.put(name, {held.find(name)->owner, token, end});
    return true;
  }
  bool release(Context& /*context*/, std::string_view name, std::uint64_t token) {
    if (!holds(name, token)) return false;
    held.erase(name);
    if (const auto tie = ties.find(name); tie != ties.end()) ties.erase(tie);
    return true;
  }
  std::optional<std::uint64_t> acquire_tied(Context& context, std::string_view name, std::string owner,
                                            std::chrono::milliseconds life, ClientId client) {
    const auto token = acquire(context, name, std::move(owner), life);
    if (token) ties.insert_or_assign(std::string(name), Tie{*token, client});
    return token;
  }
  void client_gone(Context& /*context*/, ClientId client) {
    std::erase_if(ties, [&](const auto& tie) {
      if (tie.second.client == client && holds(tie.first, tie.second.token)) held.erase(tie.first);
      return tie.second.client == client;
    });
  }
  std::optional<LeaseHolder> holder(std::string_view name) const {
    const LeaseHolder* const found = held.find(name);
    return found != nullptr ? std::optional{*found} : std::nullopt;
  }

  bool holds(std::string_view name, std::uint64_t token) const {
    const LeaseHolder* const found = held.find(name);
    return found != nullptr && found->token == token;
  }
  Time deadline() const { return held.deadline(); }
  void expire(Time now) {
    if (deadline() > now) return;
    held.expire(now);
    std::erase_if(ties, [&](const auto& tie) { return !holds(tie.first, tie.second.token); });
  }
  std::vector<ClientId> clients() const {
    std::vector<ClientId> all;
    all.reserve(ties.size());
    for (const auto& [name, tie] : ties) all.push_back(tie.client);
    return all;
  }

  static constexpr Extension kExtension{"(xQ)"};
  bool extended() const { return !ties.empty(); }
  void save(Writer& out) const {
    out.write(std::tie(held, last_token));
    if (extended()) out.write(ties);
  }
  void load(Reader& in) {
    held.load(in);
    last_token = in.read<std::uint64_t>();
    if (!in.at_end()) ties = in.read<decltype(ties)>();
  }
};

}  // namespace detail

template <>
inline constexpr auto type_of<detail::LeaseState> = type(
    "lease", 1, method<&detail::LeaseState::acquire>("acquire"), method<&detail::LeaseState::renew>("renew"),
    method<&detail::LeaseState::release>("release"), method<&detail::LeaseState::holder>("holder"),
    method<&detail::LeaseState::acquire_tied>("acquire_tied"),
    method<&detail::LeaseState::client_gone>("client_gone"));

// Named leases. A holder can be paused past its end without knowing, so whatever a lease guards should refuse
// a fencing token that is lower than one it has seen.
//
// shared.hpp says what a read, a write and a posted write can wait for and throw. A `life` must be from 1
// millisecond to 100 years, or the method throws Error(rejected) and changes nothing.
class Lease : public Shared<detail::LeaseState> {
 public:
  using Shared::Shared;

  // A write that takes the lease for `life`, and returns a fencing token greater than every earlier one.
  // While anybody holds the name, `owner` included, it returns nothing and does not wait for a release.
  [[nodiscard]] std::optional<std::uint64_t> acquire(std::string_view name, std::string_view owner,
                                                     std::chrono::milliseconds life) {
    return call<&State::acquire>(name, owner, life);
  }

  // As `acquire`, but the lease also ends as soon as this handle is closed or its process dies.
  [[nodiscard]] std::optional<std::uint64_t> acquire_tied(std::string_view name, std::string_view owner,
                                                          std::chrono::milliseconds life) {
    return call<&State::acquire_tied>(name, owner, life, client());
  }

  // A write that makes the lease end `life` from now. Returns false if the token no longer holds it.
  [[nodiscard]] bool renew(std::string_view name, std::uint64_t token, std::chrono::milliseconds life) {
    return call<&State::renew>(name, token, life);
  }

  // A write that frees the name. Returns false if the token no longer holds it.
  bool release(std::string_view name, std::uint64_t token) { return call<&State::release>(name, token); }

  // A read that returns the holder, or nothing if the name is free. A lease that has run out shows until its
  // expiry is logged, so `end` may be in the past.
  std::optional<LeaseHolder> holder(std::string_view name) { return call<&State::holder>(name); }
};

}  // namespace unilog
