// A user's type that asks to hear of its clients' ends.
#pragma once

#include <set>
#include <unilog/type.hpp>

struct Rooms {
  std::set<unilog::ClientId> guests;

  void enter(unilog::ClientId guest) { guests.insert(guest); }
  std::uint64_t size() const { return guests.size(); }

  std::vector<unilog::ClientId> clients() const { return {guests.begin(), guests.end()}; }
  void client_gone(unilog::ClientId guest) { guests.erase(guest); }
};

template <>
inline constexpr auto unilog::type_of<Rooms> =
    type("rooms", 1, method<&Rooms::enter>("enter"), method<&Rooms::size>("size"),
         method<&Rooms::client_gone>("client_gone"));
