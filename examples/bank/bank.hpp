#pragma once

#include <map>
#include <unilog/type.hpp>

struct Bank {
  std::map<std::string, std::uint64_t> accounts;

  std::uint64_t deposit(const std::string& name, std::uint32_t amount) { return accounts[name] += amount; }

  void transfer(const std::string& from, const std::string& to, std::uint32_t amount) {
    if (balance(from) < amount) throw std::runtime_error(from + " has too little");
    accounts[from] -= amount;
    accounts[to] += amount;
  }

  std::uint64_t balance(const std::string& name) const {
    return accounts.contains(name) ? accounts.at(name) : 0;
  }
};

template <>
inline constexpr auto unilog::type_of<Bank> =
    type("bank", 1, method<&Bank::deposit>("deposit"), method<&Bank::transfer>("transfer"),
         method<&Bank::balance>("balance"));
