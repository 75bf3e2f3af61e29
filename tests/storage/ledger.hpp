// Three versions of a type, and one with a method for each way of not being deterministic.
#pragma once

#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <ctime>
#include <unilog/type.hpp>

namespace unilog::test {

struct Ledger1 {
  std::int64_t total = 0;
  std::int64_t add(std::int64_t amount) { return total += amount; }
  void crash() { total += std::raise(SIGSEGV); }
  Decision<std::int64_t, std::int64_t> choose() const { return {total + 1, 1}; }
  void take(std::int64_t amount) { total += amount; }
};

struct Ledger2 {
  std::int64_t cents = 0;
  std::int64_t add(std::int64_t amount) { return cents += amount; }
  static Ledger2 upgrade(Ledger1 old) {
    if (old.total < 0) throw std::domain_error("in debt");
    if (old.total == 13) std::raise(SIGSEGV);
    if (old.total == 14) pause();
    return {old.total * 100};
  }
};

struct Ledger3 {
  std::string currency;
  std::int64_t cents = 0;
  std::int64_t add(std::int64_t amount) { return cents += amount; }
  static Ledger3 upgrade(Ledger2 old) { return {"EUR", old.cents}; }
};

struct Fickle {
  std::int64_t value = 0;
  void steady() { ++value; }
  void pid() { value = getpid(); }
  void clock() { value = std::time(nullptr); }
  void dice() { value = std::rand(); }
  std::int64_t answer() { return ++value + getpid(); }
  void die() { value = std::raise(SIGKILL); }
};

}  // namespace unilog::test

namespace unilog {

template <>
inline constexpr auto type_of<test::Ledger1> =
    type("ledger", 1, method<&test::Ledger1::add>("add"), method<&test::Ledger1::crash>("crash"),
         decided<&test::Ledger1::choose, &test::Ledger1::take>("choose"));
template <>
inline constexpr auto type_of<test::Ledger2> = type("ledger", 2, method<&test::Ledger2::add>("add"));
template <>
inline constexpr auto type_of<test::Ledger3> = type("ledger", 3, method<&test::Ledger3::add>("add"));
template <>
inline constexpr auto type_of<test::Fickle> =
    type("fickle", 1, method<&test::Fickle::steady>("steady"), method<&test::Fickle::pid>("pid"),
         method<&test::Fickle::clock>("clock"), method<&test::Fickle::dice>("dice"),
         method<&test::Fickle::answer>("answer"), method<&test::Fickle::die>("die"));

}  // namespace unilog
